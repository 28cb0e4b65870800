"""Checks each answer against the return type of the SDK method that gave it, and notes which methods have answered."""

import functools
import inspect
import types
import typing

from openwa import OpenWAClient

answered = set()


def fits(value, shape):
    origin, arguments = typing.get_origin(shape), typing.get_args(shape)
    if typing.is_typeddict(shape):
        fields = typing.get_type_hints(shape, include_extras=True)
        # The SDK's annotations are strings, so `__required_keys__` does not see `NotRequired`.
        required = [it for it in shape.__required_keys__ if typing.get_origin(fields[it]) is not typing.NotRequired]
        return (
            isinstance(value, dict)
            and all(name in value for name in required)
            and all(fits(value[name], field) for name, field in fields.items() if name in value)
        )
    if origin in (typing.Union, types.UnionType, typing.NotRequired):
        return any(fits(value, option) for option in arguments)
    if origin is typing.Literal:
        return value in arguments
    if origin is list:
        return isinstance(value, list) and all(fits(item, arguments[0]) for item in value)
    if origin is dict:
        return isinstance(value, dict) and all(fits(item, arguments[1]) for item in value.values())
    # JSON has one kind of number.
    return shape is typing.Any or type(value) is shape or (shape is float and type(value) is int)


def typed(value, shape):
    assert fits(value, shape), f"{value} is not a {shape}"
    return value


def public_methods():
    """The class and the name of each method of the client and of its resources."""
    properties = [it for _, it in inspect.getmembers(OpenWAClient) if isinstance(it, property)]
    owners = [OpenWAClient, *(typing.get_type_hints(it.fget)["return"] for it in properties)]
    return [(it, name) for it in owners for name, _ in inspect.getmembers(it, callable) if not name.startswith("_")]


def missing(names):
    return sorted({f"{owner.__name__}.{name}" for owner, name in public_methods()} - names)


def checked(method):
    shape = typing.get_type_hints(method)["return"]

    @functools.wraps(method)
    def call(*arguments, **named):
        answer = typed(method(*arguments, **named), shape)
        answered.add(method.__qualname__)
        return answer

    return call
