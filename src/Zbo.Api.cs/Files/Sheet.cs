using System.Globalization;
using System.Text.RegularExpressions;
using CsvHelper;
using CsvHelper.Configuration;

namespace Zbo.Files;

/// <summary>A row of cells, and the line on which it ends. A blank line has no cells.</summary>
internal readonly record struct Row(int Line, string[] Cells)
{
    /// <summary>The cells up to the last that holds something.</summary>
    public int Width => Array.FindLastIndex(Cells, cell => cell.Length > 0) + 1;

    public bool IsBlank => Width == 0;
}

/// <summary>A text as rows of cells, with its comments set apart by their lines.</summary>
internal sealed partial record Sheet(char Separator, List<Row> Rows, IReadOnlyDictionary<int, string> Comments)
{
    // Stands where a whole line was a comment, to tell that from a blank line.
    private const string CommentLine = "\0";

    // A quote that follows a letter or a digit opens nothing.
    private const string QuotedCell = """(?<![\p{L}\p{N}])"[^"]*["]""";

    public static Sheet Parse(string path, string text, bool hasComments = true)
    {
        var declared = DeclaredSeparator().Match(text);
        text = declared.Success ? CommentLine + text[declared.Length..] : text;
        Dictionary<int, string> comments = [];
        text = hasComments ? WithoutComments(text, out comments) : text;
        var separator = (declared.Success ? declared.Groups[1].Value[0] : ' ') switch
        {
            // Spaces part the numbers within any cell.
            ' ' => Detect(text),
            var named when char.IsLetterOrDigit(named) || "#.+-".Contains(named) => throw new InputException($"{path}, line 1: '{named}' cannot separate numbers. Use a comma, a semicolon or a tab."),
            var named => named,
        };

        // A quote within a cell, as in 12" pipe, is plain text. One that opens a cell and is not closed takes in the lines below.
        var isMisquoted = false;
        var settings = new CsvConfiguration(CultureInfo.InvariantCulture)
        {
            Delimiter = $"{separator}",
            IgnoreBlankLines = false,
            BadDataFound = bad => isMisquoted |= bad.Field.TrimEnd().Contains('\n'),
            TrimOptions = TrimOptions.Trim,
        };
        using var parser = new CsvParser(new StringReader(text), settings);
        List<Row> rows = [];
        for (var line = 1; parser.Read(); line = parser.RawRow + 1)
        {
            if (parser.Record is { } cells and not [CommentLine])
            {
                if (isMisquoted || cells.Any(cell => MayHoldRows(cell, separator, cells.Length)))
                {
                    throw new InputException($"{path}, line {line}: a quote opens a cell that goes on into the rows below. Close the quote on its line, or remove it.");
                }

                rows.Add(new(parser.RawRow, cells is [var only] && !parser.RawRecord.Contains('"') && string.IsNullOrWhiteSpace(only) ? [] : Array.ConvertAll(cells, Clean)));
            }
        }

        return new(separator, rows, comments);
    }

    private static string WithoutComments(string text, out Dictionary<int, string> comments)
    {
        var (found, line, counted) = (comments = [], 1, 0);
        return QuotesOrComment().Replace(text, match =>
        {
            if (!match.Groups["comment"].Success)
            {
                return match.Value;
            }

            (line, counted) = (line + text.AsSpan(counted..match.Index).Count('\n'), match.Index);
            found[line] = match.Value.Trim().TrimStart('#').Trim();
            return match.Groups["line"].Success ? CommentLine : "";
        });
    }

    /// <summary>Two stray quotes make one cell of all that lies between them. That has a row's separators, and numbers between them.</summary>
    private static bool MayHoldRows(string cell, char separator, int width) =>
        cell.AsSpan().Trim().Contains('\n') && cell.AsSpan().Count(separator) >= width - 1
        && cell.Split(separator, '\n').Any(part => NumberText.TryParse(part.Trim().Split(' ')[0].Replace(',', '.'), out _));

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

    [GeneratedRegex(QuotedCell)]
    private static partial Regex Quotes();

    // A # starts no comment in quotes, straight after a separator, or in a spreadsheet's error such as #DIV/0!.
    [GeneratedRegex(QuotedCell + """
        |\#([¡¿]?[\p{Lu}/0._]+[!?]|N/?[AVDB]|Н/Д|GETTING_DATA)(?=[ ]*([,;\t]|$))|(?<=[,;])\#|(?<comment>(?<line>^[ \t]*)?\#.*)
        """, RegexOptions.Multiline)]
    private static partial Regex QuotesOrComment();

    [GeneratedRegex(@"[^,\s] *\t+ *\S")]
    private static partial Regex TabBetweenCells();
}
