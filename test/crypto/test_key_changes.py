import pytest

from secure_tracking.crypto.frame import Kind, Payload
from secure_tracking.crypto.key_files import change_keys, load_keys, save_keys
from secure_tracking.crypto.key_watcher import KeyWatcher
from secure_tracking.crypto.keys import add_sensors, generate_keys, revoke_keys, rotate_keys
from secure_tracking.errors import InputError

PAYLOAD = Payload((1,), 8)


def test_rotation_loses_no_frame_though_the_sensor_notices_first(mode, keys, make_sealer, make_opener, tmp_path):
    save_keys(keys, tmp_path)
    at_sensor, at_decryptor = KeyWatcher(tmp_path, "north"), KeyWatcher(tmp_path)
    sealer = make_sealer(mode, keys=at_sensor.poll())
    opener = make_opener(mode, keys=at_decryptor.poll(), refresh=lambda: opener.use_keys(at_decryptor.poll()))
    sealer.prepare()
    in_flight = sealer.seal("cart", 1, PAYLOAD)
    change_keys(tmp_path, lambda keys: rotate_keys(keys, keys.sensors, paillier_bits=2048))
    sealer.use_keys(at_sensor.poll())
    new, old = opener.open_many([sealer.seal("cart", 2, PAYLOAD), in_flight])
    assert (new.payload, old.payload, (new.key_id - old.key_id) % 65536) == (PAYLOAD, PAYLOAD, 1)
    assert make_opener(mode, keys=load_keys(tmp_path)).open(in_flight) == old


def test_a_change_of_keys_keeps_the_replay_window(keys, make_sealer, make_opener, verdict):
    opener, frame = make_opener(), make_sealer().seal("cart", 1, PAYLOAD)
    opener.open(frame)
    opener.use_keys(rotate_keys(keys, ["north"]))
    assert verdict(opener, frame) == "replay"


def test_unsuitable_keys_leave_the_old_ones_at_work(keys, make_sealer, make_opener, verdict):
    sealer, opener = make_sealer(), make_opener()
    for user in (sealer, opener):
        with pytest.raises(InputError, match="no key for"):
            user.use_keys(keys.for_sensor("south"))
    assert verdict(opener, sealer.seal("cart", 1, PAYLOAD)) == "accepted"


def test_references_follow_the_key_that_the_sensor_holds_until_it_is_revoked(keys, make_sealer, make_opener, verdict):
    rotated = rotate_keys(keys, ["north"])
    references = make_sealer(kind=Kind.REFERENCE, keys=rotated)
    sensor = make_opener(kind=Kind.REFERENCE, keys=keys.for_sensor("north"))
    seen = make_opener(keys=rotated).open(make_sealer().seal("cart", 1, PAYLOAD)).key_id
    references.follow(seen)
    assert verdict(sensor, references.seal("cart", 1, PAYLOAD)) == "accepted"
    references.use_keys(revoke_keys(rotated, ["north"], keep_newest=True))
    references.follow(seen)
    assert verdict(sensor, references.seal("cart", 2, PAYLOAD)) == "unknown_key"


def test_a_replacement_is_accepted_and_the_stolen_device_is_not(mode, keys, make_sealer, make_opener, verdict):
    replaced = add_sensors(revoke_keys(keys, ["north"]), ["north"])
    opener = make_opener(mode, keys=replaced)
    assert verdict(opener, make_sealer(mode, keys=replaced).seal("cart", 1, PAYLOAD)) == "accepted"
    assert verdict(opener, make_sealer(mode).seal("cart", 1, PAYLOAD)) == "revoked"


def test_a_revocation_stops_a_sensor_in_the_middle_of_its_session(mode, keys, make_sealer, make_opener, verdict):
    sealer, opener = make_sealer(mode), make_opener(mode)
    assert [verdict(opener, sealer.seal("cart", stamp, PAYLOAD)) for stamp in (1, 2)] == ["accepted"] * 2
    opener.use_keys(revoke_keys(keys, ["north"]))
    assert verdict(opener, sealer.seal("cart", 3, PAYLOAD)) == "revoked"


def test_the_trusted_side_starts_with_a_revoked_sensor_but_the_sensor_does_not(keys, make_sealer):
    revoked = revoke_keys(keys, ["north"])
    assert make_sealer(kind=Kind.REFERENCE, keys=revoked).revoked
    with pytest.raises(InputError, match="revoked"):
        make_sealer(keys=revoked)


@pytest.mark.parametrize("names", [[], [""], ["a", "a"], "north", list(map(str, range(5000)))])
def test_unusable_lists_of_names_are_refused(names):
    with pytest.raises(InputError):
        generate_keys(names, paillier_bits=None)


def test_the_watcher_reports_each_change_and_each_fault_once(keys, tmp_path):
    save_keys(keys, tmp_path)
    watcher, south = KeyWatcher(tmp_path), KeyWatcher(tmp_path, "south")
    assert [watcher.poll(), watcher.poll(), south.poll()] == [keys, None, keys.for_sensor("south")]
    revoked = change_keys(tmp_path, lambda keys: revoke_keys(keys, ["north"]))
    assert [watcher.poll(), watcher.poll(), south.poll()] == [revoked, None, None]
    (tmp_path / "trusted.key").chmod(0o644)
    with pytest.raises(InputError, match="chmod"):
        watcher.poll()
    assert watcher.poll() is None
    (tmp_path / "trusted.key").chmod(0o600)
    assert watcher.poll() == revoked


def test_the_watcher_tries_again_after_a_passing_error(keys, tmp_path, monkeypatch):
    save_keys(keys, tmp_path)
    watcher = KeyWatcher(tmp_path)
    watcher.poll()
    revoked = change_keys(tmp_path, lambda keys: revoke_keys(keys, ["north"]))

    def refuse(*_):
        raise OSError(24, "Too many open files")

    with monkeypatch.context() as patch:
        patch.setattr("os.open", refuse)
        with pytest.raises(InputError, match="Too many open files"):
            watcher.poll()
        assert watcher.poll() is None
    assert watcher.poll() == revoked
    assert (watcher.error, watcher.poll()) == (None, None)
