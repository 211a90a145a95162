"""Registers the algorithms with Processing."""

from typing import Any

from processing.core.ProcessingConfig import ProcessingConfig, Setting
from qgis.core import Qgis, QgsApplication, QgsProcessingException, QgsProcessingProvider
from qgis.PyQt.QtWidgets import QPushButton

from .algorithms import EvaluateSites, MeasureAccess, SiteFacilities, SweepSites
from .environment import bundled_wheel
from .runner import find_command
from .setting_up import SetUp

COMMAND_SETTING = "GEOPMED_COMMAND"


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "geopmed"

    def name(self) -> str:
        return "geopmed"

    def load(self) -> bool:
        label = "The geopmed program (leave empty for the one that installed this plugin)"
        ProcessingConfig.settingIcons[self.name()] = self.icon()
        ProcessingConfig.addSetting(Setting(self.name(), COMMAND_SETTING, label, "", valuetype=Setting.STRING))
        ProcessingConfig.readSettings()
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        ProcessingConfig.removeSetting(COMMAND_SETTING)

    def chosen_program(self) -> str:
        return ProcessingConfig.getSetting(COMMAND_SETTING) or ""

    def loadAlgorithms(self) -> None:
        for algorithm in MeasureAccess(), SiteFacilities(), EvaluateSites(), SweepSites():
            self.addAlgorithm(algorithm)
        if bundled_wheel():
            self.addAlgorithm(SetUp())


class Plugin:
    def __init__(self, iface: Any) -> None:
        self.iface, self.provider = iface, Provider()
        self._is_added = False

    def initProcessing(self) -> None:
        if not self._is_added:
            self._is_added = True
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        self.initProcessing()
        if self.iface is not None and bundled_wheel():
            try:
                find_command(self.provider.chosen_program())
            except QgsProcessingException:
                self._offer_to_set_up()

    def _offer_to_set_up(self) -> None:
        import processing

        bar = self.iface.messageBar()
        message = bar.createMessage(
            "geopmed", "The plugin needs its program, which it can download and set up for you."
        )
        button = QPushButton("Set up geopmed…", message)
        button.clicked.connect(lambda: processing.execAlgorithmDialog("geopmed:setup"))
        message.layout().addWidget(button)
        bar.pushWidget(message, Qgis.MessageLevel.Info, 0)

    def unload(self) -> None:
        if self._is_added:
            QgsApplication.processingRegistry().removeProvider(self.provider)
            self.provider, self._is_added = Provider(), False
