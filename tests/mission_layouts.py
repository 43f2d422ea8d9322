"""Writes a `Scene` as each mission publishes it."""

import datetime as dt

import h5py
import numpy as np
from helpers import save_raster
from processor_layouts import DAYS, FREQUENCY, moment, put
from processor_scene import DATES, LINE_TIME, NEAR_RANGE, REFERENCE, WAVELENGTH, geodetic

LIGHT_SPEED = 299_792_458.0


def _write(path, datasets):
    path.parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "w") as file:
        for name, value in datasets.items():
            if np.ndim(value) == 2:
                file.create_dataset(name, data=value, compression="gzip")
            elif value is not None:
                file[name] = np.bytes_(value) if isinstance(value, str) else value
    return path


def geocoded(scene):
    """Each date sampled at its own range to the DEM's point, and with that range's phase added."""
    return np.complex64(
        scene.slcs * np.exp(4j * np.pi / WAVELENGTH * scene.distances(scene.ground))
    )


def footprint(scene, rows):
    corners = np.ix_([rows[0], rows[1]], [0, -1])
    points = np.stack([scene.longitude[corners], scene.latitude[corners]], -1).reshape(4, 2)
    return f"POLYGON (({', '.join(f'{x} {y}' for x, y in points[[0, 1, 3, 2, 0]])}))"


def write_opera_date(folder, scene, image, burst="T117-249422-IW2", made="20240504", **changes):
    times, positions, velocities = scene.state_vectors(image)
    # Times count from two days before the acquisition.
    epoch = moment(DATES[image], 20_000) - dt.timedelta(days=2)
    processing = "metadata/processing_information"
    datasets = {
        "data/VV": changes.pop("samples", geocoded(scene)[image]),
        "data/x_coordinates": changes.pop("x", scene.x),
        "data/y_coordinates": scene.y,
        "data/projection": np.int32(scene.epsg),
        "identification/burst_id": burst.lower().replace("-", "_"),
        "identification/look_direction": changes.pop("side", "Right"),
        "identification/zero_doppler_start_time": f"{moment(DATES[image], 20_000.25)}",
        "identification/bounding_polygon": footprint(scene, changes.pop("rows", (0, -1))),
        "metadata/orbit/reference_epoch": str(epoch),
        "metadata/orbit/time": times - 20_000 + 2 * 86_400,
        f"{processing}/input_burst_metadata/wavelength": WAVELENGTH,
        f"{processing}/parameters/ellipsoidal_flattening_applied": True,
        f"{processing}/parameters/topographic_flattening_applied": changes.pop("flattened", True),
    }
    for name, vectors in (("position", positions), ("velocity", velocities)):
        datasets.update({f"metadata/orbit/{name}_{a}": v for a, v in zip("xyz", vectors.T)})
    name = f"OPERA_L2_CSLC-S1_{burst}_{DAYS[image]}T053320Z_{made}T181714Z_S1A_VV_v1.1.h5"
    return _write(folder / name, {**datasets, **changes})


def write_opera(folder, scene, **changes):
    for image in range(len(DATES)):
        write_opera_date(folder, scene, image, **changes)
    return folder


def write_nisar_date(folder, scene, image, half=False, bandwidth="4005", release="P05023"):
    times, positions, velocities = scene.state_vectors(image)
    samples, mask = geocoded(scene)[image], np.ones(scene.dem.shape, "u1")
    if half:
        samples = samples.view("f4").astype("f2").view([("r", "f2"), ("i", "f2")])
    grids, metadata = "GSLC/grids/frequencyA", "GSLC/metadata"
    datasets = {
        f"{grids}/HH": samples,
        f"{grids}/HV": np.complex64(scene.echo / 2),
        f"{grids}/mask": mask,
        f"{grids}/centerFrequency": FREQUENCY,
        f"{grids}/xCoordinates": scene.x,
        f"{grids}/yCoordinates": scene.y,
        f"{grids}/projection": np.uint32(scene.epsg),
        f"{metadata}/orbit/time": times,
        f"{metadata}/orbit/position": positions,
        f"{metadata}/orbit/velocity": velocities,
        f"{metadata}/processingInformation/parameters/topographicFlatteningApplied": "True",
        "identification/lookDirection": "Left",
    }
    span = f"{DAYS[image]}T053320_{DAYS[image]}T053355"
    name = f"NISAR_L2_PR_GSLC_00{image}_076_A_022_{bandwidth}_DHDH_A_{span}_{release}_N_F_J_001.h5"
    return _write(folder / name, {f"science/LSAR/{key}": value for key, value in datasets.items()})


def write_nisar(folder, scene, **changes):
    for image in range(len(DATES)):
        write_nisar_date(folder, scene, image, **changes)
    return folder


def _tags(**values):
    return "".join(f"<{name}>{value}</{name}>\n" for name, value in values.items())


def _orbit_file(scene, image):
    vectors = [
        _tags(UTC=f"UTC={moment(DATES[image], time):%Y-%m-%dT%H:%M:%S.%f}")
        + _tags(**dict(zip(("X", "Y", "Z", "VX", "VY", "VZ"), [*position, *velocity])))
        for time, position, velocity in zip(*scene.state_vectors(image))
    ]
    listed = "".join(_tags(OSV=vector) for vector in vectors)
    return _tags(Earth_Observation_File=_tags(Data_Block=_tags(List_of_OSVs=listed)))


def biomass_folder(folder, image):
    span = f"{DAYS[image]}T053320_{DAYS[image]}T053341"
    return folder / f"BIO_S1_STA__1S_{span}_T_G01_M01_C0{image + 1}_T025_F289_01_DK2ABC"


def write_biomass(folder, scene, applied="", kz_sign=1, errors=0.0, orbits=True):
    """`applied` is "", "flattening" or "ground". `errors` are the phases that calibration mends.

    The tables have every second row and every third column; the DEM is linear between those.
    """
    nodes = np.s_[..., ::2, ::3]
    screens = scene.phase(scene.ground)
    higher = scene.phase(scene.point(scene.dem + 1))
    slcs = scene.slcs * np.exp(-1j * np.reshape(errors, (-1, 1, 1)) * (applied != "ground"))
    slcs = slcs * np.exp(1j * screens * bool(applied))
    latitude, longitude, _ = np.moveaxis(geodetic(scene.ground), -1, 0)
    for image in range(len(DATES)):
        product = biomass_folder(folder, image)
        stem = product.name[:-10].lower()
        (product / "measurement").mkdir(parents=True)
        bands = np.array([slcs[image] / 2, scene.echo / 4, slcs[image]])
        for part, values in (("abs", np.abs(bands)), ("phase", np.angle(bands))):
            path = product / "measurement" / f"{stem}_i_{part}.tiff"
            save_raster(path, np.float32(values), no_data=-9999)
        names = "".join(_tags(polarisation=name) for name in ("HH", "XX", "VV"))
        blocks = _tags(
            acquisitionInformation=_tags(polarisationList=names),
            instrumentParameters=_tags(radarCarrierFrequency=FREQUENCY),
            sarImage=_tags(
                firstSampleSlantRangeTime=2 * NEAR_RANGE / LIGHT_SPEED,
                rangeTimeInterval=2 * scene.spacing / LIGHT_SPEED,
                azimuthTimeInterval=LINE_TIME,
                noDataValue=-9999.0,
            ),
            staProcessingParameters=_tags(
                skpPhaseCorrectionFlag=str(bool(applied)).lower(),
                skpPhaseCorrectionFlatteningOnlyFlag=str(applied == "flattening").lower(),
            ),
            staCoregistrationParameters=_tags(primaryImage=f"BIO_S1_SCS__1S_{DAYS[REFERENCE]}"),
        )
        annotation = product / "annotation_coregistered"
        put(annotation / f"{stem}_annot.xml", _tags(mainAnnotation=blocks))
        if orbits:
            put(annotation / "navigation" / f"{stem}_orb.xml", _orbit_file(scene, image))
        tables = {
            "coregistration/waveNumbers": kz_sign * (screens - higher)[image],
            "coregistration/flatteningPhaseScreen": screens[image],
            "skpPhaseCalibration/skpCalibrationPhaseScreen": np.resize(errors, 7)[image]
            + 0 * latitude,
            "geometry/latitude": latitude,
            "geometry/longitude": longitude,
            "geometry/height": scene.dem,
            "geometry/incidenceAngle": scene.line_of_sight()[0],
        }
        axes = {
            "relativeAzimuthTime": (scene.times - scene.times[0, 0])[nodes][:, 0],
            "slantRangeTime": 2 * scene.ranges[nodes][0] / LIGHT_SPEED,
        }
        tables = {name: values[nodes] for name, values in tables.items()}
        _write(annotation / f"{stem}_lut.nc", {**tables, **axes})
    return folder
