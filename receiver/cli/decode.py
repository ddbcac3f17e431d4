"""Recover signals offline, from your own matrix and bits (NPY, NPZ, MAT, HDF5 or CSV).

The matrix is M x N. The bits are M values, or a window to each row or column: +1 and -1, 1 and 0,
or booleans, with NaN for a missing bit. The output has a unit-norm window to each row.
"""

import argparse
import sys
import warnings
from functools import partial
from pathlib import Path

from receiver.cli.options import add_decoding, add_flag, add_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = partial(add_flag, parser)
    add("--matrix FILE", Path, "holds A", required=True)
    add("--bits FILE", Path, "holds y (default: the same file)")
    add("--matrix-name NAME", str, "which array is A, if that is not plain")
    add("--bits-name NAME", str, "which array is y, if that is not plain")
    add_decoding(parser, "bayes", "identity")
    add_output(parser)


def run(arguments: argparse.Namespace) -> int:
    import numpy as np
    from tqdm import tqdm

    import receiver
    from receiver.cli.warmup import warm_up
    from receiver.files.measurements import load_measurements
    from receiver.files.output import replacing
    from receiver.files.waveforms import WindowLabel, check_output, write_waveforms
    from receiver.recovery.methods import Method

    check_output(arguments.output, arguments.sample_rate)
    bits_path = arguments.bits or arguments.matrix
    matrix, bits, matrix_name, bits_name = load_measurements(
        arguments.matrix, bits_path, arguments.matrix_name, arguments.bits_name
    )
    print(
        f"read the matrix, {matrix.shape}, from {matrix_name or arguments.matrix}, "
        f"and {len(bits)} windows of bits from {bits_name or bits_path}",
        file=sys.stderr,
    )
    method = Method(arguments.method, arguments.sparsity)
    with replacing(arguments.output, arguments.matrix, arguments.bits) as scratch:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            decoder = receiver.Decoder(matrix, method.name, method.sparsity, arguments.basis)
        for warning in caught:
            print(f"warning: {warning.message}", file=sys.stderr)
        warm_up([method.kind.solver])
        signals = np.full((len(bits), matrix.shape[1]), np.nan, np.float32)
        labels = []
        for index, signs in enumerate(
            tqdm(bits, "decode", unit="window", delay=1, leave=False, disable=None)
        ):
            estimate = decoder.decode(signs, ~np.isnan(signs))
            label = WindowLabel(boot=0, number=index, status=estimate.status)
            labels.append(label)
            if label.has_waveform:
                signals[index] = estimate.signal
            tqdm.write(
                f"window {index}  {estimate.status}  K {estimate.sparsity}  flips "
                f"{estimate.flip_rate:.1%}  predicted error {estimate.predicted_error:.3f}"
            )
        write_waveforms(scratch, signals, labels, arguments.sample_rate)
    print(f"wrote {len(bits)} x {matrix.shape[1]} samples to {arguments.output}")
    return 0
