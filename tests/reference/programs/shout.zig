//! Replaces a text with its capitals by way of a temporary file, and prints what its folder holds.
const std = @import("std");

pub fn main(init: std.process.Init) !void {
    const io = init.io;
    const arena = init.arena.allocator();
    const stdout = std.Io.File.stdout();
    const texts = try std.Io.Dir.cwd().openDir(io, "texts", .{ .iterate = true });
    const text = try texts.readFileAlloc(io, "a.txt", arena, .unlimited);

    var draft = try texts.createFileAtomic(io, "a.txt", .{ .replace = true });
    defer draft.deinit(io);
    try draft.file.writeStreamingAll(io, try std.ascii.allocUpperString(arena, text));
    try draft.replace(io);
    try stdout.writeStreamingAll(io, try texts.readFileAlloc(io, "a.txt", arena, .unlimited));

    const tmp = init.preopens.get("/tmp").?.dir;
    try tmp.createDirPath(io, "scratch/deep");
    try tmp.writeFile(io, .{ .sub_path = "scratch/deep/copy", .data = text });
    try stdout.writeStreamingAll(io, try tmp.readFileAlloc(io, "scratch/deep/copy", arena, .unlimited));
    try tmp.deleteTree(io, "scratch");

    var count: usize = 0;
    var entries = texts.iterate();
    while (try entries.next(io)) |_| count += 1;
    try stdout.writeStreamingAll(io, try std.fmt.allocPrint(arena, "\n{d} entries\n", .{count}));
}
