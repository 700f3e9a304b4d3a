using System.Buffers;
using System.Buffers.Text;
using System.Text;

namespace Zbo.Cli;

/// <summary>Writes requests, with the shortest digits that give each number back exactly.</summary>
internal sealed class RequestText
{
    private readonly ArrayBufferWriter<byte> text = new();

    public static string Name(Level level) => level == Level.Upper ? "upper" : level == Level.Lower ? "lower" : "respond";

    public ReadOnlyMemory<byte> Json(long id, Level level, ReadOnlySpan<double> x, ReadOnlySpan<double> y, int seed, NamedValues? named)
    {
        text.ResetWrittenCount();
        text.Write("{\"id\":"u8);
        Append(id);
        text.Write(",\"level\":\""u8);
        Encoding.ASCII.GetBytes(Name(level), text);
        text.Write("\",\"seed\":"u8);
        Append(seed);
        text.Write(",\"x\":["u8);
        Append(x, ","u8);
        text.Write("],\"y\":["u8);
        Append(y, ","u8);
        text.Write(named is null ? "]"u8 : "],\"named\":"u8);
        Encoding.UTF8.GetBytes(named?.ToJson(), text);
        text.Write("}\n"u8);
        return text.WrittenMemory;
    }

    /// <summary>x and then y on one line.</summary>
    public ReadOnlySpan<byte> Line(ReadOnlySpan<double> x, ReadOnlySpan<double> y)
    {
        text.ResetWrittenCount();
        Append(x, " "u8);
        text.Write(" "u8);
        Append(y, " "u8);
        text.Write("\n"u8);
        return text.WrittenSpan;
    }

    private void Append(long whole)
    {
        Utf8Formatter.TryFormat(whole, text.GetSpan(32), out var written);
        text.Advance(written);
    }

    private void Append(ReadOnlySpan<double> values, ReadOnlySpan<byte> separator)
    {
        for (var i = 0; i < values.Length; i++)
        {
            text.Write(i == 0 ? [] : separator);
            Utf8Formatter.TryFormat(values[i], text.GetSpan(32), out var written);
            text.Advance(written);
        }
    }
}
