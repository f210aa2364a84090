"""What the drop-ins share: how one declares where it differs, and how it declines a call."""
