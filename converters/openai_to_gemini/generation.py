"""A chat request's tuning fields as Gemini's `generationConfig` and top-level settings."""

from converters.adjustments import Adjustments
from converters.chat.fields import SAMPLING
from converters.chat.stops import NamedStops, require_stops_within_limits
from converters.errors import InvalidRequest
from converters.jsonio import Json
from converters.model_rules import drops_logprobs
from converters.openai_to_gemini.thinking import thinking_config
from converters.profiles import Profile
from converters.wire.gemini import canonical

_TIERS = {"default": "standard", "standard": "standard", "flex": "flex", "priority": "priority"}
_NEAREST_TIERS = {"fast": "priority", "ultrafast": "priority", "scale": "standard"}
_MAX_STOP_SEQUENCES = 5
_INT32 = 2**31


def generation_config(request: Json, options: Json, profile: Profile, adjustments: Adjustments) -> Json:
    """Returns the `generationConfig` for a request's sampling, limit, thinking and output fields."""
    config = _sampling(request, profile, adjustments)
    if cap := request.get("max_completion_tokens") or request.get("max_tokens"):
        config["maxOutputTokens"] = min(int(cap), _INT32 - 1)
        if request.get("max_tokens") not in (None, cap):
            adjustments.note("max_tokens", "overridden_by_max_completion_tokens")
    effort = request.get("reasoning_effort")
    if thinking := thinking_config(effort, options.get("thinkingConfig", {}), profile, adjustments):
        config["thinkingConfig"] = thinking
    if request.get("logprobs") or request.get("top_logprobs"):
        config |= _logprobs(request, profile)
    if modalities := request.get("modalities"):
        config |= _modalities(modalities)
    if "imageConfig" in options:
        config["imageConfig"] = options["imageConfig"]
    return config


def split_stops(
    request: Json, profile: Profile, adjustments: Adjustments, reports_match: bool = False
) -> tuple[list[str], list[str]]:
    """Returns the stop sequences for Gemini, and those that the gateway has to apply."""
    given = request.get("stop")
    if not given:
        return [], []
    if reports_match or isinstance(given, NamedStops):
        adjustments.note("stop", "applied_by_gateway")
        return [], NamedStops(given)
    stops = [stop for stop in dict.fromkeys([given] if isinstance(given, str) else given) if stop]
    taken = 0 if "stopSequences" in profile.refused else _MAX_STOP_SEQUENCES
    if stops[taken:]:
        require_stops_within_limits(stops, taken)
        adjustments.note("stop", "applied_by_gateway")
    return stops[:taken], stops[taken:]


def top_level_settings(request: Json, options: Json, profile: Profile, adjustments: Adjustments) -> Json:
    """Returns the fields that stand beside `generationConfig`: the cache, labels, safety, storage and tier."""
    settings: Json = {name: options[name] for name in ("cachedContent", "labels") if name in options}
    if safety := options.get("safetySettings") or request.get("safety_settings"):
        settings["safetySettings"] = canonical(safety)
    if request.get("store") is not None:
        if "store" in profile.refused:
            adjustments.drop("store")
        else:
            settings["store"] = request["store"]
    tier = request.get("service_tier")
    if tier not in (None, "auto"):
        nearest = _TIERS.get(tier) or _NEAREST_TIERS.get(tier)
        if nearest is None or "serviceTier" in profile.refused:
            adjustments.drop("service_tier")
        else:
            settings["serviceTier"] = nearest
            if tier not in _TIERS:
                adjustments.note("service_tier", nearest)
    return settings


def wrapped_seed(seed: int) -> int:
    """Wraps a seed into the signed 32 bits that Gemini takes."""
    return (seed + _INT32) % (2 * _INT32) - _INT32


def _sampling(request: Json, profile: Profile, adjustments: Adjustments) -> Json:
    config = {}
    for field, name in SAMPLING.items():
        value = request.get(field)
        if value is None or (value == 0 and field.endswith("penalty")):
            continue
        if name in profile.refused or (field == "top_k" and not 0 < value < _INT32):
            adjustments.drop(field)
            continue
        if name in profile.ignored:
            adjustments.note(field, "ignored_by_model")
        config[name] = int(value) if field in ("top_k", "seed") else value
    if "seed" in config and wrapped_seed(config["seed"]) != config["seed"]:
        config["seed"] = wrapped_seed(config["seed"])
        adjustments.note("seed", "wrapped_to_32_bits")
    return config


def _logprobs(request: Json, profile: Profile) -> Json:
    if not profile.logprobs and not drops_logprobs(profile):
        param = "logprobs" if request.get("logprobs") else "top_logprobs"
        message = f"This model returns no log probabilities. Remove '{param}'."
        raise InvalidRequest(message, param=param, code="unsupported_parameter")
    config: Json = {"responseLogprobs": True}
    if request.get("top_logprobs"):
        config["logprobs"] = int(request["top_logprobs"])
    return config


def _modalities(modalities: list[str]) -> Json:
    if set(modalities) - {"text", "image"}:
        message = "'modalities' may hold 'text' and 'image'. For speech, use /v1/audio/speech."
        raise InvalidRequest(message, param="modalities", code="unsupported_parameter")
    return {"responseModalities": [name.upper() for name in modalities]} if "image" in modalities else {}
