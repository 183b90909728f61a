// A simulated two-channel SoapySDR driver: what is written comes back late, in short reads and writes.
// Arguments: overflow_at (a sample count at which 100 samples are dropped), deaf, stuck.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <array>
#include <complex>
#include <deque>

using Sample = std::complex<float>;

class Loopback : public SoapySDR::Device {
    SoapySDR::Kwargs args;
    std::deque<std::array<Sample, 2>> air;
    long written = 0, calls = 0, overflow_at = -1;
    bool overflowed = false;
    int directions[2] = {SOAPY_SDR_TX, SOAPY_SDR_RX};

public:
    explicit Loopback(const SoapySDR::Kwargs &given) : args(given) {
        if (args.count("overflow_at")) overflow_at = std::stol(args["overflow_at"]);
    }
    size_t getNumChannels(int) const override { return 2; }
    SoapySDR::Stream *setupStream(int direction, const std::string &, const std::vector<size_t> &,
                                  const SoapySDR::Kwargs &) override {
        return reinterpret_cast<SoapySDR::Stream *>(&directions[direction]);
    }
    int activateStream(SoapySDR::Stream *stream, int, long long, size_t) override {
        if (*reinterpret_cast<int *>(stream) == SOAPY_SDR_RX) air.assign(777, {});
        return 0;
    }
    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t count, int &, long long, long) override {
        if (args.count("stuck") || ++calls % 5 == 0) return SOAPY_SDR_TIMEOUT;
        count = std::min<size_t>(count, 300);
        for (size_t n = 0; n < count; n++, written++) {
            Sample a = static_cast<const Sample *>(buffers[0])[n], b = static_cast<const Sample *>(buffers[1])[n];
            if (written == overflow_at) overflowed = true;
            if (overflow_at < 0 || written < overflow_at || written >= overflow_at + 100)
                air.push_back({a + 0.3f * b, Sample(0, 1) * b - 0.2f * a});
        }
        return count;
    }
    int readStream(SoapySDR::Stream *, void *const *buffers, size_t count, int &, long long &, long) override {
        if (overflowed) return overflowed = false, SOAPY_SDR_OVERFLOW;
        if (args.count("deaf") || air.empty() || ++calls % 7 == 0) return SOAPY_SDR_TIMEOUT;
        count = std::min({count, air.size(), size_t(211)});
        for (size_t n = 0; n < count; n++, air.pop_front())
            for (int channel = 0; channel < 2; channel++) static_cast<Sample *>(buffers[channel])[n] = air.front()[channel];
        return count;
    }
};

static SoapySDR::Registry registration(
    "simulated", [](const SoapySDR::Kwargs &args) { return SoapySDR::KwargsList{args}; },
    [](const SoapySDR::Kwargs &args) -> SoapySDR::Device * { return new Loopback(args); }, SOAPY_SDR_ABI_VERSION);
