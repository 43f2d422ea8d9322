"""Writes a `Scene` as each processor lays it out."""

import datetime as dt

import numpy as np
from helpers import save_raster
from processor_scene import DATES, LINE_TIME, NEAR_RANGE, REFERENCE, SHIFTS, START, WAVELENGTH

FREQUENCY = 299_792_458 / WAVELENGTH
DAYS = [f"{date:%Y%m%d}" for date in DATES]
MONTHS = ["Jan", "Feb", "Mar"]
SECONDARIES = [image for image in range(len(DATES)) if image != REFERENCE]


def put(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content.tobytes())
    return path


def moment(date, seconds):
    return dt.datetime.combine(date, dt.time()) + dt.timedelta(seconds=seconds)


def _element(name, attributes=(), children=()):
    texts = [f'<MDATTR name="{key}">{value}</MDATTR>' for key, value in dict(attributes).items()]
    return "\n".join([f'<MDElem name="{name}">', *texts, *children, "</MDElem>"])


def _snap_image(scene, image, date, name, **more):
    def utc(seconds):
        return f"{moment(date, seconds):%d-{MONTHS[date.month - 1].upper()}-%Y %H:%M:%S.%f}"

    keys = ("x_pos", "y_pos", "z_pos", "x_vel", "y_vel", "z_vel")
    vectors = [
        _element(f"orbit_vector{n}", {"time": utc(time), **dict(zip(keys, [*place, *speed]))})
        for n, (time, place, speed) in enumerate(zip(*scene.state_vectors(image)), 1)
    ]
    attributes = {
        "antenna_pointing": "right" if scene.side > 0 else "left",
        "first_line_time": utc(START),
        "last_line_time": utc(scene.times.max()),
        "line_time_interval": LINE_TIME,
        "radar_frequency": FREQUENCY / 1e6,
        "range_spacing": scene.spacing,
        "slant_range_to_first_pixel": NEAR_RANGE,
        "avg_scene_height": 400.0,
        **more,
    }
    return _element(name, attributes, [_element("Orbit_State_Vectors", (), vectors)])


def write_snap(
    folder,
    scene,
    new=False,
    removed=None,
    geometry=True,
    slcs=None,
    dates=DATES,
    stem="stack",
    others=SECONDARIES,
    **attributes,
):
    """SLCs in VH (noise) and VV; or interferograms with the phase of `removed` taken out."""
    tags = ("ref", "sec", "Secondary") if new else ("mst", "slv", "Slave")
    days = [f"{date:%d}{MONTHS[date.month - 1]}{date.year}" for date in dates]
    slcs = scene.slcs if slcs is None else slcs
    names = {n: f"VV_{tags[1]}{n + 1}_{days[n]}" for n in others}
    if removed:
        names = {n: f"ifg_VV_{days[REFERENCE]}_{days[n]}" for n in others}
        interferograms = scene.interferograms(removed)
        layers = {names[n]: interferograms[n] for n in reversed(others)}
    else:
        names[REFERENCE] = f"VV_{tags[0]}_{days[REFERENCE]}"
        layers = {name.replace("VV", "VH"): scene.echo / 2 for name in names.values()}
        layers.update({name: slcs[n] for n, name in names.items()})
    bands = {f"i_{name}": values.real for name, values in layers.items()}
    bands.update({f"q_{name}": values.imag for name, values in layers.items()})
    if geometry:
        bands.update(elevation=scene.dem, orthorectifiedLat=scene.latitude)
        bands.update(orthorectifiedLon=scene.longitude)
    files, infos = [], []
    for index, (name, values) in enumerate(bands.items()):
        code, kind = (2, ">i2") if f"_{tags[0]}_" in name else (4, ">f4")
        put(
            folder / f"{stem}.data" / f"{name}.img",
            (values.round() if code == 2 else values).astype(kind),
        )
        put(
            folder / f"{stem}.data" / f"{name}.hdr",
            f"ENVI\nsamples = {scene.cols}\nlines = {scene.rows}\nbands = 1\nheader offset = 0\n"
            f"file type = ENVI Standard\ndata type = {code}\ninterleave = bsq\nbyte order = 1\n",
        )
        number = f"<BAND_INDEX>{index}</BAND_INDEX>"
        files.append(
            f'<Data_File><DATA_FILE_PATH href="{stem}.data/{name}.hdr"/>{number}</Data_File>'
        )
        infos.append(
            f"<Spectral_Band_Info>{number}<BAND_NAME>{name}</BAND_NAME></Spectral_Band_Info>"
        )
    options = {
        "subtractFlatEarthPhase": str(removed != "None").lower(),
        "subtractTopographicPhase": str(removed == "DEM").lower(),
    }
    step = _element("node.0", {"operator": "Interferogram"}, [_element("parameters", options)])
    secondaries = [
        _snap_image(scene, n, dates[n], f"image_{n}", **{f"{tags[2]}_bands": f"i_{names[n]}"})
        for n in others
    ]
    blocks = [
        _snap_image(scene, REFERENCE, dates[REFERENCE], "Abstracted_Metadata", **attributes),
        _element("Processing_Graph", (), [step] if removed else []),
        _element(f"{tags[2]}_Metadata", (), secondaries),
    ]
    size = f"<NCOLS>{scene.cols}</NCOLS>\n<NROWS>{scene.rows}</NROWS>"
    lines = [
        '<?xml version="1.0" encoding="ISO-8859-1"?>\n<Dimap_Document>',
        f"<Raster_Dimensions>{size}</Raster_Dimensions>",
        *["<Data_Access>", *files, "</Data_Access>"],
        *["<Image_Interpretation>", *infos, "</Image_Interpretation>"],
        f"<Dataset_Sources>{_element('metadata', (), blocks)}</Dataset_Sources></Dimap_Document>",
    ]
    return put(folder / f"{stem}.dim", "\n".join(lines))


def write_snap2stamps(folder, scene, swath="_IW2"):
    for image in SECONDARIES:
        pair = {"stem": f"{DAYS[REFERENCE]}_{DAYS[image]}{swath}", "others": [image]}
        write_snap(folder / "coreg", scene, geometry=False, **pair)
        write_snap(folder / "ifg", scene, removed="DEM", **pair)
    return folder


def _par(scene, image, clock=1.0, **changes):
    times, positions, velocities = scene.state_vectors(image)
    entries = {
        "date": f"{DATES[image]:%Y %m %d}",
        "start_time": f"{START * clock} s",
        "azimuth_line_time": f"{LINE_TIME} s",
        "range_samples": scene.cols,
        "azimuth_lines": scene.rows,
        "image_format": "FCOMPLEX",
        "range_pixel_spacing": f"{scene.spacing} m",
        "near_range_slc": f"{NEAR_RANGE} m",
        "far_range_slc": f"{scene.ranges.max()} m",
        "azimuth_angle": f"{90 * scene.side} degrees",
        "radar_frequency": f"{FREQUENCY} Hz",
        "number_of_state_vectors": len(times),
        "time_of_first_state_vector": f"{times[0] * clock} s",
        "state_vector_interval": f"{10 * clock} s",
        **changes,
    }
    for n, vectors in enumerate(zip(positions, velocities), 1):
        for name, vector in zip(("position", "velocity"), vectors):
            entries[f"state_vector_{name}_{n}"] = " ".join(f"{part:.5f}" for part in vector)
    return "".join(f"{key}:\t{value}\n" for key, value in entries.items() if value is not None)


def write_gamma(folder, scene, kind=">f4", dem=True, simulated=False):
    for image, day in enumerate(DAYS):
        parts = scene.slcs[image].view(float)
        put(folder / "rslc" / f"{day}.rslc", (parts.round() if "i" in kind else parts).astype(kind))
        par = _par(scene, image, image_format="SCOMPLEX" if "i" in kind else "FCOMPLEX")
        put(folder / "rslc" / f"{day}.rslc.par", par)
    put(folder / "SLC_tab", "".join(f"/old/rslc/{d}.rslc /old/rslc/{d}.rslc.par\n" for d in DAYS))
    put(folder / "itab", "".join(f"{REFERENCE + 1} {n + 1} {n + 1} 1\n" for n in SECONDARIES))
    if dem:
        put(folder / "geo" / "scene.hgt", scene.dem.astype(">f4"))
    for image in SECONDARIES if simulated else ():
        phase = scene.phase(scene.ground)[image].astype(">f4")
        put(folder / "diff" / f"{DAYS[REFERENCE]}_{DAYS[image]}.sim_unw", phase)
    return folder


def write_stamps(folder, scene, removed="DEM", positions=True):
    centre = scene.rows // 2, scene.cols // 2
    par = _par(
        scene,
        REFERENCE,
        clock=0.5,
        range_pixel_spacing=round(scene.spacing),
        far_range_slc=f"{NEAR_RANGE} m",
        azimuth_angle=None,
        prf=3700,
        center_latitude=scene.latitude[centre],
        center_longitude=scene.longitude[centre],
    )
    interferograms = scene.interferograms(removed)
    for image, day in enumerate(DAYS):
        put(folder / "rslc" / f"{day}.rslc", scene.slcs[image].astype(">c8"))
        put(folder / "rslc" / f"{day}.rslc.par", par)
        if image != REFERENCE:
            stem = folder / "diff0" / f"{DAYS[REFERENCE]}_{day}"
            put(stem.with_suffix(".diff"), interferograms[image].astype(">c8"))
            baseline = f"0.0 {scene.side * SHIFTS[image, 0]} {SHIFTS[image, 1]} m m m"
            text = f"initial_baseline(TCN):\t{baseline}\ninitial_baseline_rate:\t0.0 0.0 0.0 m/s\n"
            put(stem.with_suffix(".base"), text)
    put(folder / "geo" / "elevation_dem.rdc", scene.dem.astype(">f4"))
    for ending, values in (("lat", scene.latitude), ("lon", scene.longitude)) if positions else ():
        put(folder / "geo" / f"{DAYS[REFERENCE]}.{ending}", values.astype(">f4"))
    return folder


def _isce_raster(path, values):
    """Bands interleaved by line, with a VRT."""
    values = values.reshape(-1, *values.shape[-2:])
    count, rows, cols = values.shape
    size, kind = (
        values.itemsize,
        {"F": "CFloat32", "f": "Float32", "d": "Float64"}[values.dtype.char],
    )
    put(path, values.transpose(1, 0, 2))
    bands = "".join(
        f'<VRTRasterBand dataType="{kind}" band="{n + 1}" subClass="VRTRawRasterBand">'
        f'<SourceFilename relativeToVRT="1">{path.name}</SourceFilename><ByteOrder>LSB</ByteOrder>'
        f"<ImageOffset>{n * cols * size}</ImageOffset><PixelOffset>{size}</PixelOffset>"
        f"<LineOffset>{count * cols * size}</LineOffset></VRTRasterBand>"
        for n in range(count)
    )
    text = f'<VRTDataset rasterXSize="{cols}" rasterYSize="{rows}">{bands}</VRTDataset>'
    put(path.with_name(f"{path.name}.vrt"), text)


def _swath(scene, image):
    def component(name, children="", **properties):
        texts = (
            f'<property name="{k}"><value>{v}</value></property>\n' for k, v in properties.items()
        )
        return f'<component name="{name}">\n{"".join(texts)}{children}</component>\n'

    vectors = "".join(
        component(
            f"statevector{n}",
            position=p.tolist(),
            time=moment(DATES[image], t),
            velocity=v.tolist(),
        )
        for n, (t, p, v) in enumerate(zip(*scene.state_vectors(image)), 1)
    )
    orbit = component("orbit", component("state_vectors", vectors))
    radar = {"radarwavelength": WAVELENGTH, "rangepixelsize": scene.spacing}
    bursts = "".join(component(f"burst{n}", orbit, **radar, startingrange=NEAR_RANGE) for n in "12")
    return f"<productmanager_name>{component('instance', bursts)}</productmanager_name>"


def write_isce(folder, scene, tops=True, baselines="text", surface="DEM"):
    """`baselines` is the best that is there: "orbits", "grids" or "text"."""
    merged, full = folder / "merged", ".full" if tops else ""
    geometry = {"hgt": scene.dem, "lat": scene.latitude, "lon": scene.longitude}
    for name, values in {**geometry, "los": np.float32(scene.line_of_sight())}.items():
        _isce_raster(merged / "geom_reference" / f"{name}.rdr{full}", values)
        if tops:
            _isce_raster(merged / "geom_reference" / f"{name}.rdr", values[..., ::2, ::4])
    slcs, signed, plain = scene.flattened(surface), scene.isce_baselines(), scene.baselines()
    for image, day in enumerate(DAYS):
        _isce_raster(merged / "SLC" / day / f"{day}.slc{full}", slcs[image].astype("c8"))
        pair = f"{DAYS[REFERENCE]}_{day}"
        if baselines == "grids":
            corners = signed[image][np.ix_([0, -1], [0, -1])]
            _isce_raster(merged / "baselines" / day / day, np.float32(corners))
        if image == REFERENCE:
            continue
        if baselines == "orbits":
            put(folder / "secondarys" / day / "IW2.xml", _swath(scene, image))
        if tops:
            text = f"swath: IW2\nBperp (average): {signed[image].mean()}\nBpar (average): 3.0\n"
            put(folder / "baselines" / pair / f"{pair}.txt", text)
        else:
            top, bottom = plain[image, [0, -1], 0]
            text = f"PERP_BASELINE_BOTTOM {bottom}\nPERP_BASELINE_TOP {top}\n"
            put(folder / "baselines" / f"{pair}.txt", text)
    if tops:
        put(folder / "reference" / "IW2.xml", _swath(scene, REFERENCE))
    return folder


def write_miaplpy(folder, scene, mode="IW", compression="lzf", **attributes):
    import h5py

    (folder / "inputs").mkdir(parents=True)
    baselines = scene.isce_baselines() if mode == "IW" else scene.baselines()
    with h5py.File(folder / "inputs" / "slcStack.h5", "w") as file:
        file.create_dataset("slc", data=scene.flattened("DEM").astype("c8"), chunks=True)
        file["date"], file["bperp"] = np.array(DAYS, "S8"), np.float32(baselines.mean(axis=(1, 2)))
        usual = {"WAVELENGTH": str(WAVELENGTH), "PROCESSOR": "isce", "beam_mode": mode}
        file.attrs.update({**usual, **attributes})
    layers = {"height": scene.dem, "latitude": scene.latitude, "longitude": scene.longitude}
    layers.update(zip(("incidenceAngle", "azimuthAngle"), scene.line_of_sight()))
    with h5py.File(folder / "inputs" / "geometryRadar.h5", "w") as file:
        for name, values in {**layers, "slantRangeDistance": scene.ranges}.items():
            file.create_dataset(
                name, data=np.float32(values), chunks=(9, 16), compression=compression
            )
    return folder


# Each date with the next two.
NETWORK = [(first, first + step) for first in range(7) for step in (1, 2) if first + step < 7]


def unwrapped_phases(scene):
    """Of the NETWORK, free of the DEM: positive where the range has grown."""
    ranges = scene.distances(scene.targets) - scene.distances(scene.ground)
    return np.float32([4 * np.pi / WAVELENGTH * (ranges[b] - ranges[a]) for a, b in NETWORK])


def write_mintpy(folder, scene, **attributes):
    """An ifgramStack.h5 whose first pair is noise, and dropped. Geocoded if the scene is a map."""
    import h5py

    inputs = write_miaplpy(folder, scene, compression="gzip") / "inputs"
    (inputs / "slcStack.h5").unlink()
    lengths, phases = scene.isce_baselines().mean(axis=(1, 2)), unwrapped_phases(scene)
    phases[0] = np.angle(scene.echo)
    usual = {"WAVELENGTH": WAVELENGTH, "PROCESSOR": "isce", "beam_mode": "IW"}
    if hasattr(scene, "transform"):
        (inputs / "geometryRadar.h5").rename(inputs / "geometryGeo.h5")
        x, across, _, y, _, down = scene.transform
        usual.update(X_FIRST=x, X_STEP=across, Y_FIRST=y, Y_STEP=down, EPSG=scene.epsg)
    with h5py.File(inputs / "ifgramStack.h5", "w") as file:
        file["unwrapPhase"], file["dropIfgram"] = phases, np.arange(len(NETWORK)) > 0
        file["date"] = np.array(DAYS, "S8")[np.array(NETWORK)]
        file["bperp"] = np.float32([lengths[b] - lengths[a] for a, b in NETWORK])
        file.attrs.update({name: str(value) for name, value in {**usual, **attributes}.items()})
    return folder


def write_licsar(folder, scene, kind="unw", vectors=True, old=False):
    root, place = folder / "GEOC", {"transform": scene.transform, "epsg": scene.epsg}
    for (first, second), phase in zip(NETWORK, unwrapped_phases(scene)):
        name = f"{DAYS[first]}_{DAYS[second]}"
        (root / name).mkdir(parents=True)
        phase = phase if kind == "unw" else np.angle(np.exp(1j * phase))
        save_raster(root / name / f"{name}.geo.{kind}.tif", phase, **place)
        save_raster(root / name / f"{name}.geo.cc.tif", np.full(phase.shape, 200, "u1"), **place)
    sight = (scene.sensors()[REFERENCE] - scene.ground) / scene.ranges[..., None]
    layers = {name: np.sum(sight * axis, -1) for name, axis in zip("ENU", scene.local_axes())}
    for name, values in {**(layers if vectors else {}), "hgt": scene.dem}.items():
        save_raster(root / f"117A_04320_131313.geo.{name}.tif", np.float32(values), **place)
    lengths, master = scene.baselines().mean(axis=(1, 2)), DAYS[REFERENCE]
    form = "1 {0} {1} {2} 11 0 11 0.0 {2}\n" if old else "{0} {1} {2} 11\n"
    put(root / "baselines", "".join(form.format(master, DAYS[n], lengths[n]) for n in SECONDARIES))
    incidence, azimuth = scene.line_of_sight().mean(axis=(1, 2))
    put(
        root / "metadata.txt",
        f"master={master}\nheading={90 - azimuth}\navg_incidence_angle={incidence}\n"
        f"centre_range_m={scene.ranges.mean()}\n",
    )
    return folder
