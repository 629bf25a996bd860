"""A teacher: ResNet-18 (He et al. 2016), pretrained on photographs, as the encoder of a U-Net at twice the resolution.

It is several times slower than the network that users run, and serves only to label that network's training data.
"""

import torch
from huggingface_hub import hf_hub_download
from safetensors.torch import load_file
from torch import Tensor, nn
from torch.nn import functional

from contrail_core.base.errors import InputError
from contrail_core.training.unet import FEATURES, PRIOR_LOGIT, Residual, local_features

PRETRAINED = "timm/resnet18.a1_in1k"
# Of the stem and of the first three stages. The fourth sees little more of a crop, and has most of the weights.
ENCODER_WIDTHS = (64, 64, 128, 256)
DECODER_WIDTHS = (16, 48, 64, 96)
# The published kernels are so large that they would hardly move. Batch normalisation undoes their scale.
KERNEL_SCALE = 0.35


class _BasicBlock(nn.Module):
    """The parts have the names of the published weights."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        stride = outputs // inputs
        self.conv1, self.bn1 = nn.Conv2d(inputs, outputs, 3, stride, 1, bias=False), nn.BatchNorm2d(outputs)
        self.conv2, self.bn2 = nn.Conv2d(outputs, outputs, 3, 1, 1, bias=False), nn.BatchNorm2d(outputs)
        self.downsample = nn.Sequential()
        if stride > 1:
            self.downsample.extend([nn.Conv2d(inputs, outputs, 1, stride, bias=False), nn.BatchNorm2d(outputs)])

    def forward(self, features: Tensor) -> Tensor:
        branch = self.bn2(self.conv2(self.bn1(self.conv1(features)).relu_()))
        return (self.downsample(features) + branch).relu_()


def _stage(inputs: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(_BasicBlock(inputs, outputs), _BasicBlock(outputs, outputs))


class ResNetTeacher(nn.Module):
    margin_px = 80
    symmetric = False

    def __init__(self) -> None:
        super().__init__()
        self.conv1, self.bn1 = nn.Conv2d(FEATURES, 64, 7, 2, 3, bias=False), nn.BatchNorm2d(64)
        self.layer1, self.layer2, self.layer3 = _stage(64, 64), _stage(64, 128), _stage(128, 256)
        self.lateral = nn.ModuleList(
            nn.Sequential(nn.Conv2d(inputs, outputs, 1, bias=False), nn.BatchNorm2d(outputs))
            for inputs, outputs in zip(ENCODER_WIDTHS, DECODER_WIDTHS, strict=True)
        )
        self.narrow = nn.ModuleList(nn.Conv2d(DECODER_WIDTHS[n + 1], DECODER_WIDTHS[n], 1) for n in range(3))
        self.up = nn.ModuleList(Residual(width) for width in DECODER_WIDTHS[:3])
        self.head = nn.Conv2d(DECODER_WIDTHS[0], 1, 1)
        nn.init.constant_(self.head.bias, PRIOR_LOGIT)

    def forward(self, image: Tensor) -> Tensor:
        """Logits (batch, 1, y, x), from what `with_footprint` gives."""
        with torch.autocast(image.device.type, enabled=False):
            features = local_features(image).contiguous(memory_format=torch.channels_last)
            features = functional.interpolate(features, scale_factor=2.0, mode="bilinear")
        levels = [self.bn1(self.conv1(features)).relu_()]
        levels.append(self.layer1(functional.max_pool2d(levels[0], 3, 2, 1)))
        levels.append(self.layer2(levels[1]))
        features = self.lateral[3](self.layer3(levels[2])).relu()
        for index in (2, 1, 0):
            coarse = functional.interpolate(self.narrow[index](features), scale_factor=2.0)
            features = self.up[index]((self.lateral[index](levels[index]) + coarse).relu())
        return self.head(features).float()


def pretrained_teacher() -> ResNetTeacher:
    """A teacher whose encoder has the published weights (Wightman et al. 2021), which are downloaded once."""
    teacher, weights = ResNetTeacher(), _published_weights()
    weights = {name: values * KERNEL_SCALE if values.ndim == 4 else values for name, values in weights.items()}
    # The filters for a photograph's colours start on both the ash colours and their local departures.
    colour = weights["conv1.weight"]
    stem = torch.cat([0.5 * colour, 0.7 * colour, torch.zeros_like(colour[:, : FEATURES - 6])], 1)
    teacher.load_state_dict(weights | {"conv1.weight": stem}, strict=False)
    return teacher


def _published_weights() -> dict[str, Tensor]:
    try:
        return load_file(hf_hub_download(PRETRAINED, "model.safetensors"))
    except OSError as error:
        cure = "Connect to huggingface.co once, or copy its cache (HF_HOME) from a machine that has."
        raise InputError(PRETRAINED, f"cannot be downloaded ({type(error).__name__}).", cure) from error
