import pytest
import torch

from mfgp._inference import memory


@pytest.mark.parametrize(
    ("own", "file"),
    [("0::/slurm/job/step", "slurm/job/memory.max"), ("4:cpu:/\n3:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_the_limit_of_a_scheduler_s_job_is_found(own, file, tmp_path, monkeypatch):
    for name, text in {"own": own, "memory.max": "max", file: "12345\n"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)
    assert memory.memory_bytes(torch.device("cpu")) == 12345
