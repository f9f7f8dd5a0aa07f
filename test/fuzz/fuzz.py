"""Coverage-guided fuzzing of the package's parsers: `make fuzz`, or `python test/fuzz/fuzz.py PARSER SECONDS`.

A parser may refuse its input with InputError or FrameRejected. Anything else is a finding, and so is an input that
takes over 10 s or 2 GB. The input is then saved in out/fuzz: mend the cause, and add it to that parser's tests.
"""

import contextlib
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["secure_tracking", "yaml"]):
    from secure_tracking.crypto.frame import Kind, Mode, Payload
    from secure_tracking.crypto.key_format import decode_keys, encode_keys
    from secure_tracking.crypto.keys import generate_keys
    from secure_tracking.crypto.sealing import Sealer
    from secure_tracking.errors import FrameRejected, InputError
    from secure_tracking.io.odometry.odometry_file import read_odometry
    from secure_tracking.io.ranges.range_log import check_fit, read_ranges
    from secure_tracking.io.sites.sensor_list import read_sensors
    from secure_tracking.io.sites.site_file import load_site
    from secure_tracking.io.sites.site_template import site_template
    from secure_tracking.io.truth import read_truth
    from secure_tracking.site.site import Site
    from secure_tracking.transport.coding import Coding
    from secure_tracking.transport.receiver import Receiver
    from secure_tracking.transport.reference import Reference
    from secure_tracking.transport.sender import Sender

PLACES = {"a": (0, 0), "b": (8, 0), "c": (8, 6)}
SITE, KEYS = Site.from_positions(PLACES), generate_keys(list(PLACES))
REFERENCE = Reference("a", "target", 0, 4.0, 0.5, 4)


def frames(_):
    sites = [SITE.with_settings(s) for s in ({}, {"link.integrity": "tolerant"}, {"link.cipher": "paillier"})]
    receivers, sender = [Receiver(site, KEYS) for site in sites], Sender(SITE, "a", KEYS)
    # No mutation gets past a tag, so some inputs are sealed first, as by a sensor or a decryptor gone wrong.
    link = Coding(SITE, "a").fingerprint
    up, down = (Sealer(KEYS, "a", Mode.XOR_STRICT, link, kind) for kind in (Kind.RANGE, Kind.REFERENCE))

    def parse(data):
        inputs = [data]
        if 1 < len(data) <= 17:
            inputs.append(down.seal("target", 0, Payload(tuple(data[1:]), 8, reference=data[0])))
            inputs.append(up.seal("target", 0, Payload((data[1] % 16,), 4 + data[1] // 16, data[0] % 3, data[0])))
        for frame in reversed(inputs):
            for take in (sender.take_reference, receivers[0].recall, *(receiver.receive for receiver in receivers)):
                with contextlib.suppress(FrameRejected):
                    take(frame)
        for end in (sender, receivers[0]):
            end.reset()

    seeds = [Sender(site, "a", KEYS).send(0, 4.2) for site in sites]
    return parse, [*seeds, receivers[0].refer(REFERENCE), b"\x01" + REFERENCE.pack()]


def keys(_):
    def parse(data):
        for role in ("trusted", "sensor"):
            with contextlib.suppress(InputError):
                decode_keys(data, role, "fuzz")

    return parse, [encode_keys(KEYS, "trusted"), encode_keys(KEYS.for_sensor("a"), "sensor")]


def sites(file):
    def parse(data):
        file.write_bytes(data)
        with contextlib.suppress(InputError):
            site = load_site(file)
            Coding(site, next(iter(site.sensors)))

    short = (
        b"version: 1\nsensors:\n  a: &a {position: [0, 1]}\n  b: {<<: *a, rate: 2}\nlink: {bits: 4, censor_below: 1}\n"
    )
    uncommented = site_template(SITE).replace("\n  # ", "\n  ").splitlines()
    return parse, [short, "\n".join(line for line in uncommented if "#" not in line).encode()]


def logs(file):
    def parse(data):
        file.write_bytes(data)
        readers = read_ranges, read_sensors, read_truth, read_odometry
        for read in (lambda f: check_fit(read_ranges(f, list(PLACES)), PLACES), *readers):
            with contextlib.suppress(InputError):
                read(file)

    return parse, [
        b"time,sensor,range,target\n0.1,a,4.5,r\n0.2,b,5.1,r\n0.3,c,4.9,r\n",
        "Title\r\nTime (ms);a;b;c\r\n100;4,5;5,1;\r\n200;4,6;5,0;4,9\r\n".encode("utf-16"),
        b"2026-03-01 9:42:24.766\t4.5\t5.1\t4.9\n2026-03-01 9:42:24.866\t4.5\t5.1\t4.9\n",
        b"%time,field.id,field.range\n1732085150571773934,a,6.2\n1732085150671773934,a,6.3\n",
        b"a[0.00,0.00,0.00]=2.80 b[8.00,0.00,0.00]=6.74 le_us=3387 est[1.90,1.96,0.15,91]\n",
        b"sensor,x,y,z\na,0,0,1\nb,8,0,1\n",
        b"time,x,y\n0.0,1,2\n0.5,1.5,2\n",
        b"time,x,y,yaw,target\n0.0,1,2,0.1,r\n0.5,1.5,2,0.2,r\n",
        b"time,v,omega\n0.0,1,0.1\n0.1,1,0.2\n",
    ]


def main(parser, seconds):
    findings = Path("out/fuzz")
    findings.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        parse, seeds = {f.__name__: f for f in (frames, keys, sites, logs)}[parser](Path(scratch) / "input")
        corpus = Path(scratch) / "corpus"
        corpus.mkdir()
        for index, seed in enumerate(seeds):
            (corpus / str(index)).write_bytes(seed)
        limits = [f"-max_total_time={int(seconds)}", "-timeout=10", "-rss_limit_mb=2048", "-verbosity=0"]
        atheris.Setup(
            [parser, str(corpus), *limits, "-print_final_stats=1", f"-artifact_prefix={findings}/{parser}-"], parse
        )
        atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
