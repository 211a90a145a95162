"""Random numbers inside kernels, from a linear congruential generator whose whole state is one integer.

    draw' = (25214903917 * draw + 11) mod 2^48

These are the constants of POSIX's drand48. The low bits repeat soon, so take the high ones.
"""

from typing import Any

from geopmed.base.kernels import kernel

N_DRAWS = 2.0**48


@kernel
def next_draw(draw: Any) -> Any:
    return (draw * 25214903917 + 11) & 0xFFFFFFFFFFFF
