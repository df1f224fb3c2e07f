"""A checksum of plain data, for manifests, work folders and models."""

import hashlib
import json


def digest(value: object) -> str:
    """Returns the SHA-256 of the value as JSON with sorted keys, in hexadecimal."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
