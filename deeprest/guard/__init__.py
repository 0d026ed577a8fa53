"""The last step of every denoising: comparing what was removed with what the noise could be."""
