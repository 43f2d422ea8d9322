"""A small scene, from distances between satellites and targets. It shares no code with the plugin.

Each pixel holds one target, at a known height above a hilly DEM.
"""

import datetime as dt

import numpy as np
from osgeo import osr

WAVELENGTH = 0.031
RADIUS, RATE = 6.89e6, 1.104e-3  # of the orbit: m and rad/s
START, LINE_TIME, NEAR_RANGE = 20_000.25, 2.7e-4, 640_000.0
DATES = [dt.date(2020, 1, 3) + dt.timedelta(days=11 * n) for n in range(7)]
REFERENCE = 2
# Each orbit's shift from the reference's, to the right and upward.
SHIFTS = np.array([[190, 40], [-75, 55], [0, 0], [-260, -30], [95, -60], [310, 20], [-20, -25.0]])


def _transform(source, target, points):
    systems = [osr.SpatialReference() for _ in range(2)]
    for system, code in zip(systems, (source, target)):
        system.ImportFromEPSG(code)
    moved = osr.CoordinateTransformation(*systems).TransformPoints(points.reshape(-1, 3).tolist())
    return np.reshape(moved, points.shape)


def geodetic(points):
    """Latitude, longitude and height, along the last axis."""
    return _transform(4978, 4979, points)


def cartesian(latitude, longitude, height):
    return _transform(4979, 4978, np.stack(np.broadcast_arrays(latitude, longitude, height), -1))


def length(vectors):
    return np.linalg.norm(vectors, axis=-1)


def angle(first, second):
    return np.arctan2(length(np.cross(first, second)), np.sum(first * second, axis=-1))


class Scene:
    """The orbits are circles about one axis, so all see a target at the same time of day."""

    def __init__(self, side=1, spacing=0.909404, longitude=11.0, shape=(24, 40)):
        self.side, self.spacing, (self.rows, self.cols) = side, spacing, shape
        self.up = cartesian(47.0, longitude, 0.0)
        self.up /= length(self.up)
        east = np.cross([0, 0, 1], self.up) / np.hypot(*self.up[:2])
        self.ahead = 0.98 * np.cross(self.up, east) - 0.2 * east
        self.ahead /= length(self.ahead)
        self.right = np.cross(self.ahead, self.up)
        rows, cols = np.mgrid[: self.rows, : self.cols]
        self.times, self.ranges = START + rows * LINE_TIME, NEAR_RANGE + cols * spacing
        self.dem = np.float32(420 + 25 * np.sin(rows / 3) + 20 * np.cos(cols / 4)).astype(float)
        self.lay_out(rows, cols)
        random = np.random.default_rng(7)
        self.above_ground = random.uniform(0, 30, shape)
        self.ground = self.point(self.dem)
        self.targets = self.point(self.dem + self.above_ground)
        self.latitude, self.longitude, _ = np.moveaxis(geodetic(self.ground), -1, 0)
        self.echo = 1000 * np.exp(2j * np.pi * random.random(shape))
        self.slcs = self.echo * np.exp(-4j * np.pi / WAVELENGTH * self.distances(self.targets))

    def lay_out(self, rows, cols):
        """Where the pixels lie, if not at even times and ranges."""

    def position(self, image, times):
        turn = RATE * (np.asarray(times) - START)[..., None]
        outward = np.cos(turn) * self.up + np.sin(turn) * self.ahead
        return (RADIUS + SHIFTS[image, 1]) * outward + SHIFTS[image, 0] * self.right

    def state_vectors(self, image):
        """Seconds of the day, positions and velocities."""
        times = 19_950.0 + 10 * np.arange(11)
        velocities = (
            self.position(image, times + 0.01) - self.position(image, times - 0.01)
        ) / 0.02
        return times, self.position(image, times), velocities

    def point(self, heights):
        """Where each pixel's range meets a height, by bisection of the look angle."""
        sensor = self.position(REFERENCE, self.times)
        low, high = np.zeros(self.times.shape), np.full(self.times.shape, 1.2)
        for step in range(24):
            look = ((low + high) / 2)[..., None]
            sight = self.side * np.sin(look) * self.right - np.cos(look) * sensor / RADIUS
            points = sensor + self.ranges[..., None] * sight
            if step < 23:
                is_above = geodetic(points)[..., 2] > heights
                low = np.where(is_above, low, look[..., 0])
                high = np.where(is_above, look[..., 0], high)
        # The last centimetres, along the direction in which the point swings.
        swing = self.side * np.cos(look) * self.right + np.sin(look) * sensor / RADIUS
        reached = geodetic(points)[..., 2]
        rise = geodetic(points + swing)[..., 2] - reached
        return points + swing * ((heights - reached) / rise)[..., None]

    def sensors(self):
        return np.stack([self.position(image, self.times) for image in range(len(DATES))])

    def distances(self, points):
        return length(self.sensors() - points)

    def phase(self, points):
        """What flattens each image to these points, when added."""
        distances = self.distances(points)
        return 4 * np.pi / WAVELENGTH * (distances - distances[REFERENCE])

    def flattened(self, surface):
        if surface == "None":
            return self.slcs
        points = self.ground if surface == "DEM" else self.point(0.0)
        return self.slcs * np.exp(1j * self.phase(points))

    def interferograms(self, surface):
        images = self.flattened(surface)
        return images[REFERENCE] * images.conj()

    def local_axes(self):
        up = cartesian(self.latitude, self.longitude, self.dem + 1) - self.ground
        east = np.cross([0, 0, 1], up)
        east /= length(east)[..., None]
        return east, np.cross(up, east), up

    def incidences(self):
        return angle(self.sensors() - self.ground, self.local_axes()[2])

    def baselines(self):
        """Positive where an image's incidence is smaller than the reference's."""
        return (self.incidences()[REFERENCE] - self.incidences()) * self.ranges

    def line_of_sight(self):
        """ISCE's two angles: incidence, and azimuth to the sensor, anticlockwise from north."""
        east, north, _ = self.local_axes()
        sight = self.sensors()[REFERENCE] - self.ground
        azimuth = np.arctan2(-np.sum(sight * east, -1), np.sum(sight * north, -1))
        return np.degrees([self.incidences()[REFERENCE], azimuth])

    def isce_baselines(self):
        """With the sign of (look × baseline) · velocity."""
        sensors = self.sensors()
        turn = np.cross(self.ground - sensors[REFERENCE], sensors - sensors[REFERENCE])
        return np.sign(turn @ self.ahead) * np.abs(self.baselines())


class MapScene(Scene):
    """The pixels are cells of a UTM grid, each seen at the time and range of its DEM point."""

    def lay_out(self, rows, cols):
        north, east, _ = geodetic(self.point(420.0)[0, 0])
        self.epsg = 32601 + int((east + 180) // 6)
        x, y, _ = _transform(4326, self.epsg, np.array([north, east, 0])).round(-1)
        self.transform = (x, 5.0, 0.0, y, 0.0, -10.0)
        self.x, self.y = x + 5 * (cols[0] + 0.5), y - 10 * (rows[:, 0] + 0.5)
        cells = np.stack(np.broadcast_arrays(self.x, self.y[:, None], 0.0), -1)
        north, east, _ = np.moveaxis(_transform(self.epsg, 4326, cells), -1, 0)
        ground = cartesian(north, east, self.dem)
        self.times = START + np.arctan2(ground @ self.ahead, ground @ self.up) / RATE
        self.ranges = length(ground - self.position(REFERENCE, self.times))


def beamform(stack, centre, reach=20.0):
    """Each pixel's best height within `reach` of `centre`, and its coherence."""
    window = stack.grid.window
    values, kz = stack.read(window), stack.fields["kz"](window)
    if stack.header.pairs:
        kz = stack.header.pairs.differences(kz)
    centre = np.broadcast_to(centre, values.shape[1:])
    for step in (1.0, 0.04):
        heights = centre + np.arange(-reach, reach + step, step)[:, None, None]
        power = np.abs((values * np.exp(-1j * kz * heights[:, None])).sum(axis=1))
        centre, reach = np.take_along_axis(heights, power.argmax(axis=0)[None], 0)[0], step
    return centre, power.max(axis=0) / np.abs(values).sum(axis=0)


def check_heights(stack, scene, distance=1.0):
    """The targets come out at their heights, and the geometry fields lead to their places."""
    row, col, rows, cols = stack.header.origin["window"]
    part = np.s_[row : row + rows, col : col + cols]
    field = {name: read(stack.grid.window)[0] for name, read in stack.fields.items()}
    if stack.grid.has_crs:
        x, y = stack.grid.centres(*np.mgrid[:rows, :cols])
        places = _transform(scene.epsg, 4326, np.stack([x, y, 0 * x], -1))
        field.update(latitude=places[..., 0], longitude=places[..., 1])
    if "look_azimuth" not in field:
        field["look_azimuth"] = 180 - scene.line_of_sight()[1][part]
    base = field["height"] if stack.header.surface == "DEM" else 0
    # A mirrored stack would put the targets below the ground, which the search must allow.
    heights, coherence = beamform(stack, scene.dem[part] - base, reach=40)
    absolute = heights + base
    errors = absolute - (scene.dem + scene.above_ground)[part]
    # kz changes with height, which leaves a second-order offset high above the ellipsoid.
    curvature = 1 / (NEAR_RANGE * np.sin(scene.incidences().min()) ** 2)
    assert abs(errors.mean()) < curvature * scene.dem.mean() ** 2
    assert np.abs(errors - errors.mean()).max() < 0.15
    assert coherence.min() > 0.99
    shift = (absolute - errors.mean() - field["height"]) / np.tan(np.radians(field["incidence"]))
    east, north, _ = (axis[part] for axis in scene.local_axes())
    azimuth = np.radians(field["look_azimuth"])[..., None]
    places = cartesian(field["latitude"], field["longitude"], absolute - errors.mean())
    places += shift[..., None] * (np.sin(azimuth) * east + np.cos(azimuth) * north)
    miss = length(places - scene.targets[part]).max()
    assert miss < distance, miss
