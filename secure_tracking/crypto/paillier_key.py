"""A Paillier pair. It is apart from the arithmetic, since keys are read where gmpy2 is not installed."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class PaillierKey:
    """A modulus n, the fixed base of the random factors and, on the trusted side only, the primes of n."""

    modulus: int = field(repr=False)
    base: int = field(repr=False)
    primes: tuple[int, int] | None = field(default=None, repr=False)

    @property
    def bits(self) -> int:
        return self.modulus.bit_length()
