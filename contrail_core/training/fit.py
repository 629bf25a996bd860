"""The optimisation, and the checkpoints from which it carries on."""

import logging
import os
import pickle
import time
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

import numpy as np
import torch
from scipy.ndimage import maximum_filter
from torch import Tensor
from torch.nn import functional
from torch.utils.data import DataLoader

from contrail_core.base.errors import InputError
from contrail_core.base.files import written_whole
from contrail_core.base.geometry.footprint import SHARP_PIXEL_KM
from contrail_core.training.batches import Crops, CropSource, draw_batch
from contrail_core.training.calibration import predict_logits
from contrail_core.training.coarse import coarsen, draw_views, told_sizes_km
from contrail_core.training.onnx_file import Network
from contrail_core.training.symmetry import symmetrise_gradients, symmetrise_weights
from contrail_core.training.tiles import Tiles
from contrail_core.training.unet import with_footprint

logger = logging.getLogger(__name__)

WARM_UP_STEPS = 100
COOL_DOWN_SHARE = 0.4
WEIGHT_DECAY = 0.1
MOMENTUM = 0.9
DICE_WEIGHT = 0.15
CENTRE_WEIGHT = 0.3  # the loss at the corners is blind to a chequerboard, which this one removes
COARSE_EMPHASIS = 0.5  # a blurred contrail is less sure, so its pixels weigh more by this power of the footprint
AVERAGE_OVER_SHARE = 0.05
CHECKPOINT_STEPS = 250
TAUGHT_SHARE = 0.6  # of the crops of real images, where there are teachers
GPU_FEEDERS = 6  # processes that cut crops
SEARCH_STEPS = 1500  # a third of it is a multiple of CHECKPOINT_STEPS
SEARCHED_TILES = 256
_PARTS = ("network", "average", "muon", "adam")


@dataclass(frozen=True)
class Recipe:
    """The choices that make up one run."""

    steps: int
    seed: int
    batch_size: int
    width: int
    learning_rate: float
    synthetic_share: float
    synthetic_scenes: int
    held_out_share: float
    coarse_share: float = 0.0
    kept_share: float = 0.0  # of each label, which is the starting network's own answer to the sharp crop


def batch_loss(logits: Tensor, batch: Crops, emphasis: Tensor) -> Tensor:
    """Cross-entropy and soft Dice where OpenContrails is scored, at the pixels' corners.

    Each crop's `emphasis` weighs its contrails against its background.
    """
    seen = (~batch.ash[:, :1].isnan()).to(logits)
    label, corner_label = batch.label.to(logits) * seen, (batch.corner_label.to(logits) * seen)[..., 1:, 1:]
    corner = (functional.avg_pool2d(logits.sigmoid(), 2, stride=1) * seen[..., 1:, 1:]).clamp(1e-6, 1 - 1e-6)
    dice = (2 * (corner * corner_label).sum() + 1) / (corner.square().sum() + corner_label.square().sum() + 1)
    return (
        (1 - CENTRE_WEIGHT)
        * functional.binary_cross_entropy_with_logits(corner.logit(), corner_label, pos_weight=emphasis)
        + CENTRE_WEIGHT * functional.binary_cross_entropy_with_logits(logits, label, seen, pos_weight=emphasis)
        + DICE_WEIGHT * (1 - dice)
    )


def learning_rate(step: int, recipe: Recipe) -> float:
    """Level between a warm-up and a cool-down, so that a run can be lengthened while it is under way."""
    cooling = (recipe.steps - step) / (COOL_DOWN_SHARE * recipe.steps)
    return recipe.learning_rate * min((step + 1) / WARM_UP_STEPS, 1, cooling)


class Fit:
    """A network in training, with the running average of its weights, which is what is kept."""

    def __init__(self, network: Network, recipe: Recipe, data_digest: str, device: torch.device) -> None:
        self.recipe, self.device = recipe, device
        self.identity = {name: value for name, value in asdict(recipe).items() if name != "steps"}
        self.identity["tiles or starting weights"] = data_digest
        self.network = network.to(device, memory_format=torch.channels_last).train()
        self.start = deepcopy(self.network).eval()
        if network.symmetric:
            symmetrise_weights(network)
        self.average = deepcopy(self.network).eval()
        self.kernels = [each for each in network.parameters() if each.ndim > 1 and each is not network.head.weight]
        others = [each for each in network.parameters() if each.ndim == 1 or each is network.head.weight]
        # Muon (Jordan et al. 2024) takes matrices. Its steps are as large as Adam's, so that one learning rate serves.
        self.matrices = [_as_matrix(kernel.detach()) for kernel in self.kernels]
        self.muon = torch.optim.Muon(
            self.matrices, weight_decay=WEIGHT_DECAY, momentum=MOMENTUM, adjust_lr_fn="match_rms_adamw"
        )
        self.adam = torch.optim.Adam(others, betas=(0.9, 0.99), fused=True)
        self.lookalikes = np.empty((0, 3), int)
        self.step, self.cpu_s = 0, 0.0

    def run(self, real: Tiles, synthetic: Tiles, taught: Tiles | None, checkpoint: Path) -> None:
        """`taught` has the labels of teachers, and takes the place of some of the `real` crops."""
        sources = CropSource(real), CropSource(synthetic), CropSource(taught) if taught else None
        began_s = time.process_time() - self.cpu_s
        while self.step < self.recipe.steps:
            if self.step % SEARCH_STEPS == SEARCH_STEPS // 3 and self.recipe.synthetic_share < 1:
                self.lookalikes = self._find_lookalikes(real)
            sources[0].lookalikes = self.lookalikes
            losses = [self._take_step(batch) for batch in self._batches_to_checkpoint(sources)]
            self.cpu_s = time.process_time() - began_s
            self.save(checkpoint)
            progress = (self.step, self.recipe.steps, np.mean(losses), self.cpu_s / 60)
            logger.info("Step %d of %d: loss %.4f after %.1f CPU-minutes", *progress)

    def _batches_to_checkpoint(self, sources: tuple[CropSource, CropSource, CropSource | None]) -> Iterable[Crops]:
        steps = range(self.step, min((self.step // CHECKPOINT_STEPS + 1) * CHECKPOINT_STEPS, self.recipe.steps))
        workers = 0 if self.device.type == "cpu" else min(GPU_FEEDERS, os.cpu_count() or 1)
        draw = partial(_draw_for_step, self.recipe, *sources)
        return DataLoader(steps, batch_size=None, collate_fn=draw, num_workers=workers)

    def _find_lookalikes(self, tiles: Tiles) -> np.ndarray:
        """Places far from any label that the network takes for contrails. Random crops would seldom show them."""
        searched = np.random.default_rng([self.recipe.seed, self.step]).permutation(len(tiles))[:SEARCHED_TILES]
        some = tiles.select(searched)
        near_label = maximum_filter(some.label, (1, 17, 17)) > 0
        places = np.argwhere((predict_logits(self.average, some) > -1.5) & ~near_label)
        places[:, 0] = searched[places[:, 0]]
        return places[:: 1 + len(places) // 10_000]

    def _take_step(self, batch: Crops) -> float:
        rng = np.random.default_rng([self.recipe.seed, self.step, 1])
        batch = Crops(*(part.to(self.device) for part in vars(batch).values()))
        if self.recipe.kept_share:
            batch = self._with_own_answers(batch, rng)
        ash, coarse_km = batch.ash, np.zeros(0)
        if coarse := round(self.recipe.coarse_share * len(ash)):
            sensors, footprint = draw_views(coarse, rng)
            ash, coarse_km = (
                torch.cat([coarsen(ash[:coarse], sensors, footprint, rng), ash[coarse:]]),
                footprint.size_km,
            )
        emphasis = torch.ones(len(ash), 1, 1, 1)
        emphasis[:coarse, 0, 0, 0] = torch.tensor(coarse_km / SHARP_PIXEL_KM) ** COARSE_EMPHASIS
        for group in self.muon.param_groups + self.adam.param_groups:
            group["lr"] = learning_rate(self.step, self.recipe)
        with self._autocast():
            logits = self.network(with_footprint(ash, told_sizes_km(coarse_km, len(ash), rng)))
        loss = batch_loss(logits, batch, emphasis.to(self.device))
        self.network.zero_grad()
        loss.backward()
        if self.network.symmetric:
            symmetrise_gradients(self.network)
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0)
        for matrix, kernel in zip(self.matrices, self.kernels, strict=True):
            matrix.grad = _as_matrix(kernel.grad)
        self.muon.step()
        self.adam.step()
        if self.network.symmetric:
            symmetrise_weights(self.network)  # or rounding would let the four directions drift apart
        self.step += 1
        self._update_average()
        return loss.item()

    def _with_own_answers(self, batch: Crops, rng: np.random.Generator) -> Crops:
        """The starting network sees the crops turned and flipped, so what is learnt is its mean over all eight ways."""
        turns, flipped = int(rng.integers(4)), [3] * int(rng.integers(2))
        with torch.no_grad(), self._autocast():
            logits = self.start(with_footprint(batch.ash.flip(flipped).rot90(turns, (2, 3)), SHARP_PIXEL_KM))
        own = logits.sigmoid().rot90(-turns, (2, 3)).flip(flipped)
        at_corners = functional.avg_pool2d(functional.pad(own, [1, 0, 1, 0], "replicate"), 2, stride=1)
        share = self.recipe.kept_share
        return Crops(batch.ash, batch.label.lerp(own, share), batch.corner_label.lerp(at_corners, share))

    def _autocast(self) -> torch.autocast:
        return torch.autocast(self.device.type, torch.bfloat16, enabled=_has_fast_bfloat16(self.device))

    def _update_average(self) -> None:
        weight = 1 / (1 + AVERAGE_OVER_SHARE * self.step)
        for mean, latest in zip(self.average.state_dict().values(), self.network.state_dict().values(), strict=True):
            if mean.is_floating_point():
                mean.lerp_(latest, weight)

    def save(self, checkpoint: Path) -> None:
        state = {name: getattr(self, name).state_dict() for name in _PARTS}
        state["lookalikes"] = torch.tensor(self.lookalikes)
        with written_whole(checkpoint) as scratch:
            torch.save(state | {"identity": self.identity, "step": self.step, "cpu_s": self.cpu_s}, scratch)

    def resume(self, checkpoint: Path) -> None:
        cure = "Delete it to start afresh, or give another --to."
        try:
            state = torch.load(checkpoint, map_location=self.device, weights_only=True)
            changed = [name for name, value in self.identity.items() if state["identity"].get(name) != value]
        except (OSError, RuntimeError, EOFError, KeyError, IndexError, TypeError, pickle.UnpicklingError) as error:
            raise InputError(checkpoint, "is not a checkpoint of contrail train.", cure) from error
        if changed:
            raise InputError(checkpoint, f"belongs to a run that differs in: {', '.join(changed)}.", cure)
        if state["step"] > self.recipe.steps:
            raise InputError(checkpoint, f"is already at step {state['step']}, beyond --steps.", cure)
        for name in _PARTS:
            getattr(self, name).load_state_dict(state[name])
        self.step, self.cpu_s = state["step"], state["cpu_s"]
        self.lookalikes = state["lookalikes"].cpu().numpy()
        logger.info("Resuming at step %d from %s", self.step, checkpoint)


def _draw_for_step(
    recipe: Recipe, real: CropSource, synthetic: CropSource, taught: CropSource | None, step: int
) -> Crops:
    """Seeded by the step, so that a resumed run draws what an unbroken one would."""
    rng = np.random.default_rng([recipe.seed, step])
    is_synthetic = rng.random(recipe.batch_size) < recipe.synthetic_share
    sources = [
        synthetic if each else taught if taught and rng.random() < TAUGHT_SHARE else real for each in is_synthetic
    ]
    return draw_batch(sources, rng)


def _as_matrix(kernel: Tensor) -> Tensor:
    """A view, with a row for each output, of a kernel whose channels lie last in memory."""
    return kernel.permute(0, 2, 3, 1).view(len(kernel), -1)


def _has_fast_bfloat16(device: torch.device) -> bool:
    """Twice as fast where the hardware has it, and ten times slower where it is emulated."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return device.type == "cpu" and torch.cpu._is_avx512_bf16_supported()
