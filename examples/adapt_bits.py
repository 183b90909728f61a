"""Step frame by frame, and keep the converters as coarse as a target rate allows while the SNR drifts."""

import beambits

TARGET = 9.0  # bit/s/Hz

graph = beambits.load("link", {"channel.correlation": 0.999}, solver="altmin", bits=2)
print("frame  SNR, dB  bits   rate  watts")
for snr_db in [20] * 5 + [10] * 5 + [5] * 5:
    graph.set(snr_db=snr_db)
    frame, bits = graph.step(), graph.variables["bits"]
    print(f"{frame.number:5}{snr_db:9}{bits:6}{frame.rate:7.2f}{frame.power:7.1f}")
    if frame.rate < TARGET:
        graph.set(bits=min(bits + 1, 8))
    elif frame.rate > 1.4 * TARGET:
        graph.set(bits=max(bits - 1, 1))
