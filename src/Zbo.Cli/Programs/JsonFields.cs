namespace Zbo.Cli;

/// <summary>
/// The top-level fields of a line in braces. It is no JSON parser: programs write NaN, 1.5D+00 and single quotes here too,
/// which JSON forbids.
/// </summary>
internal static class JsonFields
{
    /// <summary>Each field's text as it stands. Of a repeated name the first counts.</summary>
    public static Dictionary<string, string> Of(string line)
    {
        Dictionary<string, string> fields = [];
        string? latest = null;
        foreach (var part in Items(line))
        {
            if (part is ['"' or '\'', ..] && part.IndexOf(part[0], 1) is > 0 and var close && part.AsSpan(close + 1).TrimStart() is [':', .. var text])
            {
                latest = fields.TryAdd(part[1..close], text.Trim().ToString()) ? part[1..close] : null;
            }
            else if (latest is not null && part is [>= '0' and <= '9', ..])
            {
                // What follows a decimal comma.
                fields[latest] += "," + part;
            }
        }

        return fields;
    }

    /// <summary>The parts between the commas of a text in braces or brackets. Commas in quotes or deeper brackets do not count.</summary>
    public static IEnumerable<string> Items(string bracketed)
    {
        var (depth, start, quote) = (0, 1, '\0');
        for (var i = 1; i < bracketed.Length - 1; i++)
        {
            var c = bracketed[i];
            if (quote != '\0')
            {
                (quote, i) = (c == quote ? '\0' : quote, c == '\\' ? i + 1 : i);
            }
            else if (c == ',' && depth == 0)
            {
                yield return bracketed[start..i].Trim();
                start = i + 1;
            }
            else
            {
                (quote, depth) = (c is '"' or '\'' ? c : '\0', depth + (c is '{' or '[' ? 1 : c is '}' or ']' ? -1 : 0));
            }
        }

        if (bracketed[start..^1].Trim() is { Length: > 0 } last)
        {
            yield return last;
        }
    }
}
