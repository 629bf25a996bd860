// The time slider, with a bar for each frame's sightings and hatching for gaps.

const PLAY_STEP_MS = data.frames.length > 50 ? 200 : 500;
const mappedFrames = data.frames.map((_, frame) => frame).filter((frame) => frame % data.frameStep === 0);

// The slider counts frames, so a time between two frames lies between their places.
function sliderShare(seconds) {
  const times = mappedFrames.map((frame) => data.frames[frame]);
  const after = times.findIndex((time) => time >= seconds);
  if (after <= 0) return after === 0 ? 0 : 1;
  return (after - (times[after] - seconds) / (times[after] - times[after - 1])) / (times.length - 1);
}

function describeFrame() {
  const seconds = data.frames[state.time];
  const missing = new Set(
    data.gaps.filter(([, start, end]) => start <= seconds && seconds <= end).map(([kind]) => kind),
  );
  const lacksPicture = !byId("imagery-choice").hidden && !pictureOf(state.time);
  const note = joined(
    [
      !allContrails.length && "No contrail was found.",
      missing.size && `Gap in the ${[...missing].join(" and ")} at this time.`,
      lacksPicture && "This page has no picture of this frame.",
    ],
    " ",
  );
  Object.assign(byId("map-note"), { textContent: note, hidden: !note });
  const label = seconds == null ? "No frames" : `${dayAndClock(seconds)} UTC`;
  byId("clock").textContent = label;
  byId("frame-count").textContent = counted(shownIn(state.time).length, "sighting");
  byId("time").value = state.time;
  byId("time").setAttribute("aria-valuetext", label);
}

function setUpTimeline() {
  const slider = Object.assign(byId("time"), { max: mappedFrames.at(-1) ?? 0, step: data.frameStep });
  slider.disabled = byId("play").disabled = mappedFrames.length < 2;
  slider.oninput = () => choose({ time: slider.valueAsNumber }, "time");

  const bars = mappedFrames.map((_, n) => {
    const left = n / Math.max(mappedFrames.length - 1, 1);
    return element("i", { style: `left:${100 * left}%;width:${70 / mappedFrames.length}%` });
  });
  watch(FILTERS, () => {
    const counts = mappedFrames.map((frame) => shownIn(frame).length);
    const most = Math.max(1, ...counts);
    bars.forEach((bar, n) => (bar.style.height = `${(100 * counts[n]) / most}%`));
  });
  const onSlider = ([, start, end]) => end >= data.frames[0] && start <= data.durationS;
  const gaps = data.gaps.filter(onSlider).map(([kind, start, end]) => {
    const style = `left:${100 * sliderShare(start)}%;right:${100 - 100 * sliderShare(end)}%`;
    return element("b", { style, title: `No ${kind}, ${clock(start)} to ${clock(end)}` });
  });
  byId("activity").append(...bars, ...gaps);

  let timer = null;
  const advance = () => choose({ time: mappedFrames.find((frame) => frame > state.time) ?? 0 }, "time");
  function play(isOn) {
    timer = isOn ? setInterval(advance, PLAY_STEP_MS) : clearInterval(timer);
    byId("play").textContent = isOn ? "Pause" : "Play";
  }
  byId("play").onclick = () => play(!timer);
  addEventListener("popstate", () => play(false)); // or the next frame would undo Back
  watch(["time", ...FILTERS], () => {
    describeFrame();
    bars.forEach((bar, n) => bar.classList.toggle("now", mappedFrames[n] === state.time));
  });
}

function busiestFrame(rowsIn) {
  const weight = (frame) => rowsIn(frame).reduce((sum, row) => sum + 1 + isNamed(sightings.contrail[row]), 0);
  const weights = mappedFrames.map(weight);
  return mappedFrames[weights.indexOf(Math.max(...weights))] ?? 0;
}
