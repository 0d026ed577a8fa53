"""What happened to an image before its noise was added: samples were lost, or it was blurred."""
