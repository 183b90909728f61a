% Writes one workspace in each of Octave's formats: octave-cli make_octave_files.m
H = reshape(1:24, 2, 4, 3) / 12 + 1i * reshape(24:-1:1, 2, 4, 3) / 24;
sim.title = "two\nlines";
sim.link.H = H;
sim.link.ok = true;
for k = 1:3
  drops(k).H = H(:, :, k);
  drops(k).snr = k;
  data{1}.user{k}.channel = H(:, :, k);
end
data{2} = "none";
grid = {H(:, :, 1), H(:, :, 3); H(:, :, 2), H(:, :, 1)};
thin = sparse([0 2i 0; 3 0 0]);
row = H(1, :, 1);
counts = int16([1 2 3; 4 5 6]);
unit = eye(2, 3);
steps = 0:2:6;
nothing = [];
gain = 2i;
scale = @(x) gain * x;
names = {"sim", "drops", "data", "grid", "scale", "thin", "row", "counts", "unit", "steps", "nothing", "gain"};
save_header_format_string("# Created by Octave");
save("-text", "workspace_text.mat", names{:});
save("-text", "-zip", "workspace_zip.mat", names{:});
names(5) = [];  % The other formats cannot hold the function.
save("-hdf5", "workspace_hdf5.mat", names{:});
save("-v7", "workspace_v7.mat", names{:});
save("-binary", "workspace_binary.mat", "H");
first = H(:, :, 1);
save("-v4", "first_v4.mat", "first");
