"""Showing and measuring results: PSNR and SSIM, previews, and pictures of a model's filters."""
