"""Registers the algorithms with Processing."""

from typing import Any

from processing.core.ProcessingConfig import ProcessingConfig, Setting
from qgis.core import QgsApplication, QgsProcessingProvider

from .algorithms import EvaluateSites, SiteFacilities, SweepSites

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
        for algorithm in SiteFacilities(), EvaluateSites(), SweepSites():
            self.addAlgorithm(algorithm)


class Plugin:
    def __init__(self) -> None:
        self.provider: Any = None

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = Provider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider(self.provider)
            self.provider = None
