"""From a checked graph to finished frames: the scheduler, the frame loop and the workers."""
