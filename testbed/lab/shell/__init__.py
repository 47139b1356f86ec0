"""The lab's prompt, and the plugin for Mininet's own command."""
