"""The public classes and functions: thin faces of the layers below."""
