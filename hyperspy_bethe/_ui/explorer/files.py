"""The page on which spectra, low losses, standards and calibrations are chosen."""

import html
import re
from functools import partial
from pathlib import Path
from typing import Any

import ipywidgets as w

from hyperspy_bethe._api.example import write_example
from hyperspy_bethe._data.elements import parse_elements
from hyperspy_bethe._data.standards import checked_key
from hyperspy_bethe._ui.editor.editor import Editor
from hyperspy_bethe._ui.editor.inputs import Control

from .session import Session
from .source import Source
from .subject import Subject
from .worker import Task

#: A folder's listing ends after this many entries. The others can still be typed.
_MOST_ENTRIES = 2000


class FilesPage:
    """A file chooser, beside what the chosen file can be taken as."""

    def __init__(self, editor: Editor, subject: Subject) -> None:
        self._editor, self._subject = editor, subject
        self._folder = subject.path.parent if subject.path else Path.cwd()
        self._file: Path | None = None
        self._entries: list[tuple[str, Path]] = []
        self._standard = ""
        try:
            self._go_to(subject.path or self._folder)
        except OSError:  # Opening the file says what is wrong.
            self._folder = Path.cwd()
        path = Control("A folder or a file", lambda: str(self._file or self._folder), self._type)
        editor.wdict["path"] = editor.widget_for(path, "path").add_class("bethe-long")
        listing = editor.keep(editor.add("listing", w.Select), options=lambda: tuple(self._entries))
        editor.bind(listing, self._listed_file, self._go_to)
        top, uses = [editor.wdict["path"]], self._uses()
        if isinstance(subject, Session):
            top += [
                self._file_button("open", "Open", lambda path: subject.open(Source.of_file(path))),
                editor.button("example", "Make an example here", partial(self._example, subject)),
            ]
            uses = [*self._reading(subject), *uses, *self._axis(subject)]
        browsing = [listing, editor.make(w.VBox, "uses", children=uses)]
        children = [editor.bar(*top), editor.make(w.HBox, "browsing", children=browsing)]
        self.widget = editor.make(w.VBox, "page", children=children)

    def _type(self, text: str) -> None:
        path = self._folder / Path(text.strip().strip('"')).expanduser()
        if not path.exists():
            raise ValueError(f"There is no file or folder {path}.")
        self._go_to(path.resolve())

    def _go_to(self, path: Path | None) -> None:
        """List a folder, or choose a file and list the folder that it is in."""
        if path is None:
            return
        folder = path if _is_folder(path) else path.parent
        found = [own for own in folder.iterdir() if not own.name.startswith(".")]
        found = sorted(found, key=lambda own: own.name.lower())[:_MOST_ENTRIES]
        folders = {own for own in found if _is_folder(own)}
        self._entries = [("../", folder.parent)] * (folder.parent != folder)
        self._entries += [(f"{own.name}/", own) for own in found if own in folders]
        self._entries += [(own.name, own) for own in found if own not in folders]
        self._folder, self._file = folder, None if folder == path else path

    def _listed_file(self) -> Path | None:
        return next((path for _, path in self._entries if path == self._file), None)

    def _file_button(self, key: str, text: str, use: Any) -> Any:
        """Return a button that passes the chosen file to `use`."""
        button = self._editor.button(key, text, lambda: use(self._file))
        return self._editor.keep(button, disabled=lambda: self._file is None)

    def _example(self, session: Session) -> None:
        def done(path: Path) -> None:
            self._go_to(path)
            session.open(Source.of_file(path))

        work = partial(write_example, self._folder)
        session.worker.submit("example", Task(lambda _: work(), done, "Simulating"))

    def _use(self, key: str, take: Any, drop: Any, name: Any, *more: Any) -> Any:
        """Return a line that takes the chosen file for something, or drops what was taken."""
        editor = self._editor
        remove = editor.button(f"drop_{key}", "Drop", drop)
        return editor.bar(
            self._file_button(f"as_{key}", f"As {key.replace('_', ' ')}", take),
            *more,
            editor.keep(remove, disabled=lambda: not name()),
            editor.keep(editor.add(key, w.HTML), value=lambda: html.escape(name())),
        )

    def _uses(self) -> list[Any]:
        subject, editor = self._subject, self._editor
        control = Control(
            "Element and valence", lambda: self._standard, partial(setattr, self, "_standard")
        )
        editor.wdict["standard_key"] = key = editor.widget_for(control, "standard_key", "of")
        key.placeholder = "Mn 3"

        def calibration() -> str:
            given = subject.option("calibration")
            if isinstance(given, Path):
                return given.name
            return f"on {given.compound}" if given else ""

        return [
            self._use(
                "standard",
                self._add_standard,
                partial(subject.choose, standards=None),
                self._standards,
                key,
            ),
            self._use(
                "calibration",
                lambda path: subject.choose(calibration=path),
                partial(subject.choose, calibration=None),
                calibration,
            ),
        ]

    def _standards(self) -> str:
        sets = (self._subject.option("standards") or {}).items()
        return "; ".join(f"{element} {', '.join(map(str, own))}" for element, own in sets)

    def _add_standard(self, path: Path) -> None:
        found = re.fullmatch(r"\s*([A-Z][a-z]?)[\s:]*(\S.*?)\s*", self._standard)
        if not found:
            raise ValueError("Say what the standard is of: an element and its valence, as in Mn 3.")
        element, key = found[1], checked_key(found[2])
        if element not in {name.element for name in parse_elements(self._subject.elements)}:
            raise ValueError(
                f"{element} is not among the elements. Add it, and then its standards."
            )
        sets = self._subject.option("standards") or {}
        self._subject.choose(standards={**sets, element: {**sets.get(element, {}), key: path}})

    def _reading(self, session: Session) -> list[Any]:
        """Return the lines that choose the low loss, and which of a file's signals is what."""
        low_loss = self._use(
            "low_loss",
            lambda path: session.read_with(low_loss=path, low_loss_signal=None),
            partial(session.read_with, low_loss=False, low_loss_signal=None),
            lambda: session.source.low_loss_name,
        )
        names = {"signal": "Core loss", "low_loss_signal": "Low loss"}
        return [*(self._signal_choice(session, *own) for own in names.items()), low_loss]

    def _signal_choice(self, session: Session, argument: str, label: str) -> Any:
        def options() -> tuple[tuple[str, int], ...]:
            return tuple(session.source.candidates(argument))

        editor = self._editor
        choice = editor.keep(
            editor.add(argument, w.Dropdown, description=label, layout={}), options=options
        )
        editor.keep(choice.layout, display=lambda: None if len(options()) > 2 else "none")
        return editor.bind(
            choice,
            lambda: session.source.arguments.get(argument, 0),
            lambda number: session.read_with(**{argument: number or None}),
        )

    def _axis(self, session: Session) -> list[Any]:
        """Return the line for files that have no energy axis, or an uneven one."""

        def write(text: str) -> None:
            try:
                values = [float(word) for word in text.replace(",", " ").split()]
            except ValueError:
                raise ValueError(
                    f"Energy axis must be the first energy and the step, not {text!r}."
                ) from None
            session.read_with(energy_axis=values or None)

        def read() -> str:
            return ", ".join(
                f"{own:.10g}" for own in session.source.arguments.get("energy_axis", ())
            )

        editor = self._editor
        axis = editor.widget_for(
            Control("The first energy and the step in eV", read, write),
            "energy_axis",
            "Energy axis",
        )
        axis.placeholder = "first, step"
        resample = Control(
            "Interpolate an uneven energy axis",
            lambda: bool(session.source.arguments.get("resample")),
            lambda on: session.read_with(resample=on or None),
        )
        editor.wdict |= {
            "energy_axis": axis,
            "resample": editor.widget_for(resample, "resample", "Make it even"),
        }
        return [editor.bar(axis, editor.wdict["resample"])]


def _is_folder(path: Path) -> bool:
    try:
        return path.is_dir() and path.suffix != ".zspy"
    except OSError:
        return False
