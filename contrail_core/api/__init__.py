"""The public functions, which join the stages. Each takes values and settings, and returns a frozen result.

inputs.py, imagery.py   open_weather, open_traffic and open_imagery
detections.py           detect
earlier_detections.py   open_detections and open_masks
attribution.py          attribute
tracks.py, traces.py    track and advect
validation.py           validate
summaries.py            summarise, find_flight, answer_list, label_waypoints and plan_trial
grids.py                export, to_grid and compare
cocip.py                run_cocip

Most return a `Result`, which is defined with the store, since it is the same in memory and from there.
"""
