"""The sender, the receiver and the tracker."""
