"""The kinds of `[controller]`. Each subclass of `ControllerTable` in this folder is one."""
