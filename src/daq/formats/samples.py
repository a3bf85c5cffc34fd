"""The ways of storing a sample that NumPy has no type for."""

import numpy as np


def from_24_bits(raw: bytes, order: str, signed: bool = True) -> np.ndarray:
    wide = np.zeros((len(raw) // 3, 4), np.uint8)
    wide[:, :3] = np.frombuffer(raw, np.uint8).reshape(-1, 3)[:, :: 1 if order == ">" else -1]
    return wide.view(">i4" if signed else ">u4")[:, 0] >> 8


def from_ibm(words: np.ndarray) -> np.ndarray:
    """± fraction × 16^(exponent − 64). By the formula, so that unnormalised numbers are right too."""
    size = np.ldexp((words & 0xFFFFFF).astype(np.float64), 4 * ((words >> 24 & 0x7F).astype(np.int32) - 70))
    return np.where(words >> 31, -size, size)


def from_20_bits(raw: bytes) -> np.ndarray:
    """SEG-D 8015: four exponents of 2 in one word, then four ones' complement fractions of 15 bits."""
    words = np.frombuffer(raw, ">i2").reshape(-1, 5).astype(np.int32)
    exponents, fractions = words[:, :1] >> np.array([12, 8, 4, 0]) & 15, words[:, 1:]
    return np.ldexp((fractions + (fractions < 0)).astype(np.float32), exponents - 15).ravel()


def from_quaternary(raw: bytes, width: int) -> np.ndarray:
    """SEG-D 8022 and 8024: a sign, three bits of an exponent of 4, and a ones' complement fraction."""
    words, bits = np.frombuffer(raw, f">u{width}").astype(np.int32), 8 * width - 4
    fractions = (words & (2**bits - 1)) - (words >> (bits + 3)) * (2**bits - 1)
    return np.ldexp(fractions.astype(np.float32), 2 * (words >> bits & 7) - bits)


def from_hexadecimal(raw: bytes, width: int) -> np.ndarray:
    """SEG-D 8042 and 8044: a sign, two bits of an exponent of 16, and a positive fraction."""
    words, bits = np.frombuffer(raw, f">u{width}").astype(np.int32), 8 * width - 3
    fractions = (words & (2**bits - 1)) * (1 - 2 * (words >> (bits + 2)))
    return np.ldexp(fractions.astype(np.float32), 4 * (words >> bits & 3) - bits)
