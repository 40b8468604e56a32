from flows.machinery.stamps import digest, is_current, write_stamp


def test_a_stamp_holds_only_for_its_inputs_and_its_files(tmp_path):
    source, folder = tmp_path / "source", tmp_path / "result"
    source.write_text("one")
    folder.mkdir()
    (folder / "file").write_text("result")
    assert not is_current(folder, digest(source))
    write_stamp(folder, digest(source))
    assert is_current(folder, digest(source))
    source.write_text("two")
    assert not is_current(folder, digest(source))
    source.write_text("one")
    (folder / "file").write_text("damaged")
    assert not is_current(folder, digest(source))
