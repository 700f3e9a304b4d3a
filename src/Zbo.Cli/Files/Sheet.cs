using System.Globalization;
using System.Text.RegularExpressions;
using CsvHelper;
using CsvHelper.Configuration;

namespace Zbo.Cli;

/// <summary>A row of cells, and the line on which it ends. A blank line has no cells.</summary>
internal readonly record struct Row(int Line, string[] Cells)
{
    /// <summary>The cells up to the last that holds something.</summary>
    public int Width => Array.FindLastIndex(Cells, cell => cell.Length > 0) + 1;

    public bool IsBlank => Width == 0;
}

/// <summary>A text as rows of cells, without its comments.</summary>
internal sealed partial record Sheet(char Separator, List<Row> Rows)
{
    // Stands where a whole line was a comment, to tell that from a blank line.
    private const string CommentLine = "\0";

    public static Sheet Parse(string path, string text)
    {
        var declared = DeclaredSeparator().Match(text);
        text = declared.Success ? CommentLine + text[declared.Length..] : text;
        text = QuotesOrComment().Replace(text, found => !found.Groups["comment"].Success ? found.Value : found.Groups["line"].Success ? CommentLine : "");
        var separator = (declared.Success ? declared.Groups[1].Value[0] : ' ') switch
        {
            // Spaces part the numbers within any cell.
            ' ' => Detect(text),
            var named when char.IsLetterOrDigit(named) || "#.+-".Contains(named) => throw new InputException($"{path}, line 1: '{named}' cannot separate numbers. Use a comma, a semicolon or a tab."),
            var named => named,
        };
        var settings = new CsvConfiguration(CultureInfo.InvariantCulture)
        {
            Delimiter = $"{separator}",
            IgnoreBlankLines = false,
            BadDataFound = null,
            TrimOptions = TrimOptions.Trim,
        };
        using var parser = new CsvParser(new StringReader(text), settings);
        List<Row> rows = [];
        while (parser.Read())
        {
            if (parser.Record is { } cells and not [CommentLine])
            {
                rows.Add(new(parser.RawRow, cells is [var only] && !parser.RawRecord.Contains('"') && string.IsNullOrWhiteSpace(only) ? [] : Array.ConvertAll(cells, Clean)));
            }
        }

        return new(separator, rows);
    }

    private static string Clean(string cell) => cell.Trim().Trim('\u200B', '\uFEFF');

    private static char Detect(string text)
    {
        var unquoted = Quotes().Replace(text, "q");

        // Notes may hold any sign, so a heading that has them settles it.
        var heading = unquoted.TrimStart('\0', '\n').Split('\n', 2)[0];
        return !heading.AsSpan().ContainsAny(';', '\t') && heading.Split(',') is [_, _, ..] cells && cells.Any(Labels.IsOfNotes) ? ','
            : unquoted.Contains(';') ? ';' : TabBetweenCells().IsMatch(unquoted) ? '\t' : ',';
    }

    // Excel's own way to name the separator.
    [GeneratedRegex(@"\A""?sep=([^\n""])""?[^\S\n]*(?=\n)")]
    private static partial Regex DeclaredSeparator();

    [GeneratedRegex("\"[^\"]*\"")]
    private static partial Regex Quotes();

    // A # starts no comment in quotes, straight after a separator, or in a spreadsheet's error such as #DIV/0!.
    [GeneratedRegex("""
        "[^"]*"|\#([¡¿]?[\p{Lu}/0._]+[!?]|N/?[AVDB]|Н/Д|GETTING_DATA)(?=[ ]*([,;\t]|$))|(?<=[,;])\#|(?<comment>(?<line>^[ \t]*)?\#.*)
        """, RegexOptions.Multiline)]
    private static partial Regex QuotesOrComment();

    [GeneratedRegex(@"[^,\s] *\t+ *\S")]
    private static partial Regex TabBetweenCells();
}
