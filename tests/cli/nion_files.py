"""Write the samples in `tests/cli/nion` with Nion's own packages, which the tests do not need.

    pip install nionswift "nionswift-io>=15.6"
    python tests/cli/nion_files.py

The tests import the numbers that went in from here.
"""

import datetime
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).with_name("nion")
#: Counts that tell every pixel and channel apart, as (y, x, energy).
COUNTS = np.arange(2 * 3 * 16, dtype=np.float32).reshape(2, 3, 16) ** 1.5
#: The offset, scale and units of those axes.
AXES = [(-4.0, 0.5, "nm"), (3.0, 0.25, "nm"), (440.0, 2.0, "eV")]
METADATA = {
    "hardware_source": {"signal_type": "eels", "exposure": 0.02},
    "instrument": {"high_tension": 60000, "convergence_angle": 0.033, "collection_angle": 0.045},
}


def main():
    from nion.data import Calibration, DataAndMetadata
    from nion.io.DM_IO import DM5IOHandler
    from nion.swift.model import DataItem, HDF5Handler, ImportExportManager, NDataHandler
    from nion.swift.test import TestContext

    def data(counts, axes):
        return DataAndMetadata.new_data_and_metadata(
            counts,
            dimensional_calibrations=[Calibration.Calibration(*axis) for axis in axes],
            metadata=METADATA,
            data_descriptor=DataAndMetadata.DataDescriptor(False, counts.ndim - 1, 1),
        )

    FOLDER.mkdir(exist_ok=True)
    for name, k in (("map", 0), ("line", 1), ("spectrum", 2)):
        with (FOLDER / f"{name}.dm5").open("w+b") as file:
            DM5IOHandler.save_image(data(COUNTS[(0,) * k], AXES[k:]), file)
    with TestContext.create_memory_context() as context:
        model, now = context.create_document_model(), datetime.datetime.now()
        core, low = (
            DataItem.new_data_item(data(counts, axes))
            for counts, axes in ((COUNTS, AXES), (2 * COUNTS, [*AXES[:2], (-6.0, 2.0, "eV")]))
        )
        for item, title in ((core, "Core"), (low, "Low")):
            item.title = title
            model.append_data_item(item)
        for handler, counts in (
            (NDataHandler.NDataHandler(FOLDER / "map.ndata"), COUNTS),
            (NDataHandler.NDataHandler(FOLDER / "by_columns.ndata"), np.asfortranarray(COUNTS)),
            (HDF5Handler.HDF5Handler(FOLDER / "map.h5"), COUNTS),
        ):
            handler.write_data(counts, now)
            handler.write_properties(core.write_to_dict(), now)
            handler.close()
        shown = model.get_display_item_for_data_item(core)
        writer = ImportExportManager.ImportExportManager().get_writer_by_id
        writer("ndata1-io-handler").write_display_item(shown, FOLDER / "map.ndata1", "ndata1")
        shown.append_display_data_channel_for_data_item(low)
        writer("nhdf-io-handler").write_display_item(shown, FOLDER / "dual.nhdf", "nhdf")


if __name__ == "__main__":
    main()
