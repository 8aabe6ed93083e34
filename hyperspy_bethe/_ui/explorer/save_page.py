"""The page that says where to save, and starts that."""

from functools import partial
from pathlib import Path

import ipywidgets as w

from hyperspy_bethe._ui.editor.editor import Editor, paragraph
from hyperspy_bethe._ui.editor.inputs import Control

from .saving import Outputs, save
from .subject import Subject
from .viewer import Viewer
from .worker import Task

_ABOUT = "It gets the result, the table, the figures, the report and a script that repeats them."
_COMPOUND = "Also make a calibration, since this is known to be"


class SavePage:
    def __init__(self, editor: Editor, subject: Subject, viewer: Viewer) -> None:
        self._subject, self._viewer = subject, viewer
        #: By file, what was typed or said for it. None of that suits another specimen.
        self._texts: dict[tuple[Path | None, str], str] = {}
        folder = Control("A new folder", lambda: str(self._folder), partial(self._put, "folder"))
        formula = partial(self._text, "compound"), partial(self._put, "compound")
        boxes = {
            "folder": editor.widget_for(folder, "folder", "Folder").add_class("bethe-long"),
            "compound": editor.widget_for(Control("A formula", *formula), "compound", _COMPOUND),
        }
        editor.wdict |= boxes
        button = editor.button("save", "Save", self._save, button_style="primary")
        editor.keep(button, disabled=lambda: not subject.result or subject.worker.is_busy("save"))
        said = editor.add("saved", w.HTML)
        editor.keep(said, value=lambda: paragraph(self._text("said") or _ABOUT))
        children = [editor.bar(boxes["folder"], button), editor.bar(boxes["compound"]), said]
        self.widget = editor.make(w.VBox, "page", children=children)

    def _text(self, key: str) -> str:
        return self._texts.get((self._subject.path, key), "")

    def _put(self, key: str, text: str) -> None:
        self._texts[self._subject.path, key] = text.strip().strip('"')

    @property
    def _folder(self) -> Path:
        path = self._subject.path
        usual = path.with_name(f"{path.stem}_results") if path else Path.cwd() / "results"
        return usual.parent / Path(self._text("folder") or usual).expanduser()

    def _save(self) -> None:
        subject, viewer = self._subject, self._viewer
        shown = viewer.spot, viewer.quantity, viewer.errors, viewer.plane
        result, compound = subject.fitted(), self._text("compound")
        outputs = Outputs(result, subject.script(), subject.inputs_writer(), *shown, compound)
        work = partial(save, outputs, self._folder)

        def done(folder: Path) -> None:
            names = ", ".join(sorted(own.name for own in folder.iterdir()))
            self._put("said", f"Saved in {folder}: {names}.")

        ended = partial(self._put, "said", "The saving did not finish, so files may be missing.")
        self._put("said", "")
        subject.worker.submit("save", Task(work, done, "Saving", ended=ended))
