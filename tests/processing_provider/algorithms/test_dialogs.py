"""The widgets that Processing builds for our parameters."""

from qgis.core import QgsProcessingContext, QgsRasterLayer
from qgis.gui import QgsGui, QgsProcessingGui


def test_every_dialog_survives_a_raster_as_its_layer(provider, run, tmp_path):
    made = run(
        "simulatestack", ROWS=16, COLS=16, OUTPUT=tmp_path / "s.tif", AMPLITUDE=tmp_path / "a.tif"
    )
    raster, context = QgsRasterLayer(made["AMPLITUDE"]), QgsProcessingContext()
    create = QgsGui.processingGuiRegistry().createParameterWidgetWrapper
    for algorithm in provider.algorithms():
        definitions = algorithm.parameterDefinitions()
        any_layer = {each.name() for each in definitions if each.type() == "layer"}
        # Said first, since QGIS would end the whole test run.
        assert not any(any_layer & set(each.dependsOnOtherParameters()) for each in definitions)
        wrappers = [create(each, QgsProcessingGui.WidgetType.Standard) for each in definitions]
        widgets = [wrapper.createWrappedWidget(context) for wrapper in wrappers]
        assert None not in widgets
        for wrapper in wrappers:
            wrapper.postInitialize(wrappers)
        for definition, wrapper in zip(definitions, wrappers):
            if definition.name() in any_layer:
                wrapper.setParameterValue(raster.source(), context)
