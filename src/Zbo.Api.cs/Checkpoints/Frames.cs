using System.Buffers.Binary;
using System.IO.Hashing;

namespace Zbo;

/// <summary>The kinds of record in a checkpoint. docs/formats.md has the format.</summary>
internal enum FrameKind : byte
{
    Header = (byte)'R',
    Leg = (byte)'L',
    Values = (byte)'V',
    Replies = (byte)'W',
    Solves = (byte)'S',
    Budget = (byte)'B',
    History = (byte)'H',
    Answer = (byte)'A',
}

/// <summary>Checksummed records. The length has a checksum of its own, so that damage to it cannot pass for a torn tail.</summary>
internal static class Frames
{
    private const int HeadSize = 13;

    public static ReadOnlySpan<byte> Magic => "zbo-checkpoint "u8;

    public static ReadOnlySpan<byte> FirstLine => "zbo-checkpoint 2\n"u8;

    /// <summary>Format 1 is format 2 without replies of several numbers, so one reader serves both.</summary>
    public static ReadOnlySpan<byte> FirstLineOfFormat1 => "zbo-checkpoint 1\n"u8;

    public static void Write(Stream stream, FrameKind kind, ReadOnlySpan<byte> payload)
    {
        Span<byte> head = stackalloc byte[HeadSize];
        head[0] = (byte)kind;
        BinaryPrimitives.WriteInt32LittleEndian(head[1..], payload.Length);
        BinaryPrimitives.WriteUInt32LittleEndian(head[5..], Crc32.HashToUInt32(payload));
        BinaryPrimitives.WriteUInt32LittleEndian(head[9..], Crc32.HashToUInt32(head[..9]));
        stream.Write(head);
        stream.Write(payload);
    }

    /// <summary>The next record, or null at the end of the file or at a torn tail.</summary>
    /// <exception cref="InvalidDataException">The record is damaged.</exception>
    public static (FrameKind Kind, byte[] Payload)? Read(Stream stream)
    {
        var (start, head) = (stream.Position, new byte[HeadSize]);
        if (stream.ReadAtLeast(head, HeadSize, throwOnEndOfStream: false) < HeadSize)
        {
            return null;
        }

        var length = BinaryPrimitives.ReadInt32LittleEndian(head.AsSpan(1));
        if (length < 0 || BinaryPrimitives.ReadUInt32LittleEndian(head.AsSpan(9)) != Crc32.HashToUInt32(head.AsSpan(0, 9)))
        {
            return TornOrDamaged(stream, start, head);
        }

        if (length > stream.Length - stream.Position)
        {
            return null;
        }

        var payload = new byte[length];
        stream.ReadExactly(payload);
        return BinaryPrimitives.ReadUInt32LittleEndian(head.AsSpan(5)) == Crc32.HashToUInt32(payload)
            ? ((FrameKind)head[0], payload)
            : TornOrDamaged(stream, start, payload);
    }

    // After a power cut a file system may keep a file's length but not its last blocks, which then read as zeros.
    private static (FrameKind Kind, byte[] Payload)? TornOrDamaged(Stream stream, long start, byte[] read)
    {
        var zeros = read.Length - 1 - read.AsSpan().LastIndexOfAnyExcept((byte)0);
        var isBlank = zeros > 0 && zeros + (stream.Length - stream.Position) >= 4;
        for (int next; isBlank && (next = stream.ReadByte()) >= 0;)
        {
            isBlank = next == 0;
        }

        return isBlank ? null : throw new InvalidDataException($"the record at byte {start} fails its checksum");
    }
}
