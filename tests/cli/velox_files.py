"""Write spectrum images in the layout of Velox, which RosettaSciIO can only read."""

import json

import h5py
import numpy as np

PEDESTAL = 100


def _text(value, columns=1):
    characters = np.frombuffer(json.dumps(value).encode().ljust(1000, b"\0"), np.uint8)
    return np.tile(characters[:, None], columns)


def write_velox(path, signals):
    """As 16-bit numbers on a pedestal, in the order (x, energy, y). Returns each one's scale."""
    conditions = {
        "Optics": {"AccelerationVoltage": "300000", "BeamConvergence": "0.001"},
        "CustomProperties": {"EnergyFilter.CollectionAngleRange.End": {"value": "0.05"}},
    }
    pixel = {"PixelUnitX": "m", "PixelUnitY": "m", "PixelSize": {"width": "2e-9", "height": "3e-9"}}
    scales = [float(signal.data.max()) / 60_000 for signal in signals]
    with h5py.File(path, "w") as file:
        file["Version"] = [json.dumps({"format": "Velox", "version": "11"}).encode()]
        file["Data/SpectrumImage/scan/Metadata"] = _text({"BinaryResult": pixel})
        for k, (signal, scale) in enumerate(zip(signals, scales, strict=True)):
            axis = signal.axes_manager[-1]
            calibration = {
                "offset": float(axis.offset),
                "dispersion": float(axis.scale),
                "exposureTime": signal.metadata.Acquisition_instrument.TEM.Detector.EELS.dwell_time,
                "intensityScale": scale,
                "intensityOffset": -PEDESTAL * scale,
            }
            stored = np.round(signal.data / scale + PEDESTAL).astype(np.uint16)
            group = file.create_group(f"Data/EelsSpectrumImage/{k}")
            group["Data"] = stored.transpose(1, 2, 0) if stored.ndim == 3 else stored
            group["Metadata"] = _text(conditions)
            group["AcquisitionMetadata"] = _text({"Data": calibration}, len(stored))
    return scales
