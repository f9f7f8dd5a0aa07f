import json
import os
import random
import threading

import pytest

from secure_tracking.crypto.key_files import change_keys, key_path, load_keys, load_sensor_keys, save_keys
from secure_tracking.crypto.key_format import decode_keys, encode_keys
from secure_tracking.crypto.keys import Keys, SensorKey, add_sensors, generate_keys, revoke_keys, rotate_keys
from secure_tracking.errors import InputError


@pytest.fixture
def folder(tmp_path, keys):
    save_keys(keys, tmp_path / "keys")
    return tmp_path / "keys"


def test_generations_and_revocations_survive_the_disk(keys, tmp_path):
    history = revoke_keys(rotate_keys(keys, ["north"], paillier_bits=2048), ["south"])
    save_keys(history, tmp_path)
    assert load_keys(tmp_path) == history


def test_a_version_1_file_is_read():
    entry = {"id": 9, "range_secret": "00" * 32, "reference_secret": "01" * 32, "paillier": None, "revoked": True}
    file = {
        "format": "secure_tracking keys",
        "version": 1,
        "holder": "sensor",
        "paillier": [],
        "sensors": {"a": [entry]},
    }
    expected = Keys({"a": (SensorKey(9, bytes(32), b"\1" * 32, None, True),)})
    assert decode_keys(json.dumps(file).encode(), "sensor", "here") == expected


def test_only_the_owner_has_access_whatever_the_umask(keys, tmp_path):
    umask = os.umask(0)
    try:
        save_keys(keys, tmp_path / "keys")
    finally:
        os.umask(umask)
    modes = {path.name: path.stat().st_mode & 0o777 for path in tmp_path.rglob("*")}
    assert modes == {"keys": 0o700, "trusted.key": 0o600, "sensor-north.key": 0o600, "sensor-south.key": 0o600}


def test_a_sensor_needs_one_file_which_holds_no_other_secret(keys, folder):
    change_keys(folder, lambda keys: rotate_keys(keys, ["north"]))
    newest = load_keys(folder).for_sensor("north")
    (folder / "trusted.key").unlink()
    (folder / "sensor-south.key").unlink()
    assert load_sensor_keys(folder, "north") == newest
    text, old, south = (folder / "sensor-north.key").read_text(), keys.newest("north"), keys.newest("south")
    forbidden = [old.range_secret.hex(), south.range_secret.hex(), *(f"{prime:x}" for prime in old.paillier.primes)]
    assert not any(secret in text for secret in forbidden)


def test_keys_are_never_overwritten(keys, folder):
    with pytest.raises(InputError, match="never overwritten"):
        save_keys(generate_keys(["east"], paillier_bits=None), folder)
    assert load_keys(folder) == keys


def test_a_failed_write_leaves_the_old_keys_whole(keys, folder, monkeypatch):
    def full_disk(_):
        raise OSError("No space left")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        change_keys(folder, lambda keys: rotate_keys(keys, ["north"]))
    assert (load_keys(folder), len(list(folder.iterdir()))) == (keys, 3)


def test_simultaneous_changes_are_all_kept(folder):
    names = [f"new{number}" for number in range(6)]
    threads = [
        threading.Thread(target=change_keys, args=(folder, lambda keys, name=name: add_sensors(keys, [name])))
        for name in names
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert set(load_keys(folder).sensors) == {"north", "south", *names}


@pytest.mark.parametrize("permissions", [0o640, 0o604, 0o620])
def test_an_exposed_file_is_refused_with_the_fix(folder, permissions):
    (folder / "trusted.key").chmod(permissions)
    with pytest.raises(InputError, match=r"chmod 600 .*trusted\.key"):
        load_keys(folder)


def test_no_name_escapes_the_folder_or_shares_a_file(tmp_path):
    names = ["../up", "/etc/x", "..", "a/b", "a_b", "A_B", "trusted", "nul\0", "x" * 999, "x" * 998, "北", "\udcff"]
    keys = generate_keys(names, paillier_bits=None)
    save_keys(keys, tmp_path / "keys")
    assert [path.name for path in tmp_path.iterdir()] == ["keys"]
    assert len({path.name.lower() for path in (tmp_path / "keys").iterdir()}) == len(names) + 1
    assert all(load_sensor_keys(tmp_path / "keys", name) == keys.for_sensor(name) for name in names)


def test_a_file_in_the_wrong_place_is_refused(folder):
    (folder / "sensor-south.key").rename(folder / "sensor-north.key")
    with pytest.raises(InputError, match="not the key of sensor 'north'"):
        load_sensor_keys(folder, "north")
    (folder / "trusted.key").rename(folder / "sensor-north.key")
    with pytest.raises(InputError, match="not a sensor key file"):
        load_sensor_keys(folder, "north")
    with pytest.raises(InputError, match=r"no such key file.*keys new"):
        load_keys(folder)


def test_a_pipe_or_a_huge_file_is_refused_unread(folder):
    os.truncate(key_path(folder, "north"), 1 << 30)
    key_path(folder, "south").unlink()
    os.mkfifo(key_path(folder, "south"), 0o600)
    for name in ("north", "south"):
        with pytest.raises(InputError, match="plain file of at most"):
            load_sensor_keys(folder, name)


def test_a_later_format_asks_for_an_upgrade(keys):
    with pytest.raises(InputError, match=r"format 2.*Upgrade"):
        decode_keys(encode_keys(keys, "trusted").replace(b'"version": 1', b'"version": 2'), "trusted", "here")


def test_damage_gives_one_message_that_quotes_nothing(keys):
    rng, content = random.Random(8), encode_keys(keys, "trusted")
    prime = b"%x" % keys.newest("north").paillier.primes[0]
    damaged = [content[: rng.randrange(len(content) - 2)] for _ in range(50)]
    damaged += [b"[" * 10**5, b"[]", b"\xff\xfe\0", content.replace(prime, b"3"), content.replace(b"false", b"0")]
    damaged += [content.replace(b'"paillier": 0', b'"paillier": -1'), content.replace(b'secret": "', b'secret": "00')]
    for bad in damaged:
        with pytest.raises(InputError, match=r"^here: this is not a key file[a-zA-Z ,.]*$") as caught:
            decode_keys(bad, "trusted", "here")
        assert caught.value.__context__ is None


def test_a_repr_shows_no_secret(keys):
    key = keys.newest("north")
    for secret in (key.range_secret, key.reference_secret, *key.paillier.primes):
        assert repr(secret) not in repr(keys)
