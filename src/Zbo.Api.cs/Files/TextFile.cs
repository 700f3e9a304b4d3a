using System.Text;
using Ude;

namespace Zbo.Files;

/// <summary>The one place where the user's files become text.</summary>
internal static class TextFile
{
    /// <summary>The text with \n for every line end. It may be UTF-8, UTF-16 or Windows-1252.</summary>
    /// <remarks><paramref name="watch"/> sees the bytes as they come, and may refuse the file before it is held whole.</remarks>
    public static string Read(string path, int maxMegabytes, out Encoding encoding, Action<ReadOnlySpan<byte>>? watch = null)
    {
        var text = Decode(Bytes(path, maxMegabytes, watch), out encoding);
        if (text.Contains('\0'))
        {
            throw new InputException($"{path} is not a text file, or is UTF-16 without a byte-order mark. Save it as UTF-8.");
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
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or (ArgumentException and not InputException))
        {
            throw new InputException($"{path} cannot be read: " + (Directory.Exists(path) ? "it is a folder." : File.Exists(path) ? error.Message : "there is no such file."));
        }
    }

    private static string Decode(byte[] bytes, out Encoding encoding)
    {
        var detector = new CharsetDetector();
        detector.Feed(bytes, 0, bytes.Length);
        detector.DataEnd();

        // A few accents are too little for the detector to tell one code page from another.
        var unmarked = detector.Charset is null or Charsets.ASCII or Charsets.UTF8 ? Encoding.UTF8 : CodePagesEncodingProvider.Instance.GetEncoding(1252)!;
        using var reader = new StreamReader(new MemoryStream(bytes), unmarked);
        var text = reader.ReadToEnd();
        encoding = reader.CurrentEncoding;
        return text;
    }
}
