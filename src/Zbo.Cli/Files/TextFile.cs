using System.Text;

namespace Zbo.Cli;

/// <summary>The one place where the user's files become text.</summary>
internal static class TextFile
{
    /// <summary>The text with \n for every line end. <paramref name="isGuessed"/> says that it was read as Windows-1252.</summary>
    /// <remarks><paramref name="watch"/> sees the bytes as they come, and may refuse the file before it is held whole.</remarks>
    public static string Read(string path, int maxMegabytes, out bool isGuessed, Action<ReadOnlySpan<byte>>? watch = null)
    {
        var text = Decode(Bytes(path, maxMegabytes, watch), out isGuessed);
        if (text.Contains('\0'))
        {
            throw new InputException($"{path} is not a text file.");
        }

        return text.TrimStart('\uFEFF').TrimEnd('\u001A').Replace("\r\r\n", "\n").Replace("\r\n", "\n").Replace('\r', '\n');
    }

    private static byte[] Bytes(string path, int maxMegabytes, Action<ReadOnlySpan<byte>>? watch)
    {
        try
        {
            using var file = File.OpenRead(path);
            using var content = new MemoryStream();
            var (buffer, limit) = (new byte[1 << 16], maxMegabytes * 1_000_000L);

            // A pipe or a device has no length to ask for, so the limit is kept while reading too.
            for (int read; (read = file.Read(buffer)) > 0;)
            {
                content.Write(buffer, 0, read);
                if ((file.CanSeek ? Math.Max(file.Length, content.Length) : content.Length) > limit)
                {
                    throw new InputException($"{path} is larger than the limit of {maxMegabytes} MB.");
                }

                watch?.Invoke(buffer.AsSpan(0, read));
            }

            return content.ToArray();
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or ArgumentException)
        {
            throw new InputException($"{path} cannot be read: " + (Directory.Exists(path) ? "it is a folder." : File.Exists(path) ? error.Message : "there is no such file."));
        }
    }

    private static string Decode(byte[] bytes, out bool isGuessed)
    {
        var encoding = bytes switch
        {
            [0xFF, 0xFE, 0, 0, ..] => Encoding.UTF32,
            [0, 0, 0xFE, 0xFF, ..] => new UTF32Encoding(bigEndian: true, byteOrderMark: true),
            [0xFF, 0xFE, ..] or [not 0, 0, ..] => Encoding.Unicode,
            [0xFE, 0xFF, ..] or [0, not 0, ..] => Encoding.BigEndianUnicode,
            _ => System.Text.Unicode.Utf8.IsValid(bytes) ? Encoding.UTF8 : null,
        };
        isGuessed = encoding is null;
        return (encoding ?? CodePagesEncodingProvider.Instance.GetEncoding(1252)!).GetString(bytes.AsSpan(bytes is [0xEF, 0xBB, 0xBF, ..] ? 3 : 0));
    }
}
