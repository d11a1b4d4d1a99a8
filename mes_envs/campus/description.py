"""The `campus` argument: a TOML file or its folder, on top of the default campus."""

import os
from pathlib import Path
from typing import Any, TypeAlias

import tomli_w

from mes_envs.campus import default_networks
from mes_envs.campus.config import CampusConfig
from mes_envs.core.settings import ConfigSource, as_dict, merged
from mes_envs.hub.designs import PLANNED
from mes_envs.hub.site import SITES, site_values
from mes_envs.networks.base import as_json, is_json_text

Campus: TypeAlias = str | os.PathLike[str]
DEFAULT, CAMPUS_FILE = "default", "campus.toml"
NETS = ("power_network", "gas_network", "heat_network")
_FORMAT_VERSION = 1


def read(campus: Campus, overrides: ConfigSource) -> tuple[CampusConfig, list[Any]]:
    """A campus's config with the user's overrides on top, and its three nets or their JSON."""
    values = _values(campus)
    nets = [values.pop(name, None) or getattr(default_networks, name)() for name in NETS]
    return CampusConfig.parse(merged(values, as_dict(overrides))), nets


def as_toml(campus: Campus) -> bytes:
    """The campus as one file that depends on no other."""
    return tomli_w.dumps(_values(campus)).encode()


def _values(campus: Campus) -> dict[str, Any]:
    """The file's values. Its own buildings replace the default ones, and all else goes on top."""
    default = as_dict(Path(__file__).with_name(f"{DEFAULT}.toml"))
    if isinstance(campus, str) and campus == DEFAULT:
        return default
    path = _file_of(campus)
    own = as_dict(path)
    if own.get("format_version", _FORMAT_VERSION) != _FORMAT_VERSION:
        raise ValueError(f"{path} has a later format than this release reads. Upgrade mes-gym.")
    if "buildings" in own:
        del default["buildings"]
    values = merged(default, own)
    for section in ("buildings", "plant", "sites"):
        if not isinstance(values[section], dict):
            raise ValueError(f"In {path}, {section} must be a table, as in [{section}].")
    for name in own.keys() & NETS:
        if not is_json_text(own[name]):  # a stored copy holds the JSON itself
            values[name] = net = as_json(name, _beside(path, name, own[name])).decode(
                "utf-8-sig", "replace"
            )
            if not is_json_text(net):
                raise ValueError(f"{own[name]} is no JSON file of a net. Save it with to_json.")
    for agent in (*values["buildings"].values(), values["plant"]):
        site = agent.get("site") if isinstance(agent, dict) else None
        if not isinstance(site, str) or site in values["sites"]:
            continue
        if site in SITES or path.parent.joinpath(site).exists() or site.endswith(".toml"):
            found = site_values(site if site in SITES else _beside(path, "site", site))
            agent["site"] = key = site.replace(".", "_")  # a dot would open a section
            values["sites"][key] = {name: v for name, v in found.items() if name != PLANNED}
    return values


def _file_of(campus: Any) -> Path:
    path = Path(campus).expanduser() if isinstance(campus, str | os.PathLike) else None
    path = path / CAMPUS_FILE if path and path.is_dir() else path
    if not (path and path.is_file()):
        raise ValueError(
            f"campus must be {DEFAULT!r}, a TOML file or a folder with a {CAMPUS_FILE}, not "
            f"{campus!r}. Give a dict of settings as `config`."
        )
    return path


def _beside(path: Path, field: str, name: Any) -> Path:
    if not (found := path.parent / Path(str(name)).expanduser()).exists():
        raise ValueError(
            f"{path} has {field} = {name!r}, and {found} does not exist. Give its path from that "
            f"file's folder. In a sweep, name the file {CAMPUS_FILE} and give the folder as campus."
        )
    return found
