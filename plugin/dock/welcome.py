"""What the dock offers while it has nothing to show: the demo scene, or a way to a stack."""

from __future__ import annotations

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QLabel, QPushButton, QVBoxLayout, QWidget

from ..toolbox.dialogs import open_algorithm
from ..widgets.forms import paragraph
from ..widgets.theme import icon


class Notice(QWidget):
    """A page with the plugin's icon, a heading and some text."""

    def __init__(self, heading: str, text: str) -> None:
        super().__init__()
        picture = QLabel()
        picture.setPixmap(icon("sartomo").pixmap(72, 72))
        self.text = paragraph(text)
        self.column = QVBoxLayout()
        self.column.setSpacing(10)
        for label in (picture, paragraph(heading, bold=True), self.text):
            label.setAlignment(Qt.AlignmentFlag.AlignCenter)
            self.column.addWidget(label)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(20, 12, 20, 12)
        layout.addStretch(2)
        layout.addLayout(self.column)
        layout.addStretch(3)


class Welcome(Notice):
    def __init__(self) -> None:
        super().__init__(
            "This project has no stack yet",
            "One radar pixel can hold ground, facade and roof at once. With a stack of images, "
            "click a pixel to see each of them at its height.",
        )
        self.demo = QPushButton(icon("sartomo"), "Load the demo scene")
        self.demo.setToolTip("A simulated city, from images to points. Nothing is downloaded.")
        self.column.addWidget(self.demo)
        own = paragraph("Or start from your own images:")
        own.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.column.addSpacing(8)
        self.column.addWidget(own)
        for name, text, tip in (
            (
                "reconstruct",
                "Reconstruct a scene…",
                "From a folder of images to points on the map.",
            ),
            ("importstack", "Import a stack…", "Only the first step, to look at the images."),
        ):
            button = QPushButton(text, toolTip=tip)
            button.clicked.connect(lambda _, name=name: open_algorithm(name))
            self.column.addWidget(button)
        self.status = paragraph()
        self.status.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.column.addWidget(self.status)
