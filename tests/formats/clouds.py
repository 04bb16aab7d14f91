"""Small LAS files, written as surveys write them."""

import laspy
import numpy as np
from laspy.vlrs.known import GeoKeyDirectoryVlr, GeoKeyEntryStruct, WktCoordinateSystemVlr


def write_cloud(path, x, y, z, classes=6, wkt=(), keys=None, withheld=None):
    header = laspy.LasHeader(version="1.4", point_format=6)
    x, y, z = np.broadcast_arrays(*(np.atleast_1d(v).astype(float) for v in (x, y, z)))
    header.scales = [0.001] * 3
    header.offsets = [np.floor(v.min()) if len(v) else 0 for v in (x, y, z)]
    header.vlrs.extend(WktCoordinateSystemVlr(text) for text in wkt)
    if keys:
        directory = GeoKeyDirectoryVlr()
        directory.geo_keys = [GeoKeyEntryStruct(key, 0, 1, value) for key, value in keys.items()]
        directory.geo_keys_header.number_of_keys = len(keys)
        header.vlrs.append(directory)
    cloud = laspy.LasData(header)
    cloud.x, cloud.y, cloud.z = x, y, z
    cloud.classification = np.broadcast_to(classes, x.shape).astype(np.uint8)
    if withheld is not None:
        cloud.withheld = withheld
    cloud.write(path)
    return path
