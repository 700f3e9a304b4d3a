using System.Text.RegularExpressions;

namespace Zbo.Files;

/// <summary>Names that stand in comments, where NumPy writes a heading and where people label a column of numbers.</summary>
internal static partial class CommentLabels
{
    /// <summary>
    /// The last comment above the numbers that is a heading: one with a word for each column or each variable, which names them
    /// all, has a name out of its place, or has no spaces, as a program writes it.
    /// </summary>
    public static Row? Heading(Sheet sheet, Row first, string[] names)
    {
        var find = Labels.Finder(names);
        foreach (var (line, comment) in sheet.Comments.Where(comment => comment.Key < first.Line).OrderByDescending(comment => comment.Key))
        {
            var text = Lead().Replace(comment, "");
            var cells = text.Split(text.AsSpan().ContainsAny(",;\t") ? [',', ';', '\t'] : [' '], StringSplitOptions.TrimEntries | StringSplitOptions.RemoveEmptyEntries)
                .Select(cell => cell.Trim('"')).ToArray();
            int[] found = [.. cells.Select(find)];
            var isHeading = found.Count(index => index >= 0) == names.Length || IsOutOfOrder(found) || (!text.Contains(' ') && cells.All(Layout.IsHeading));
            if (isHeading && cells.Length > 1 && (cells.Length == first.Width || cells.Length == names.Length))
            {
                return new(line, cells);
            }
        }

        return null;
    }

    /// <summary>The comments beside a column of numbers, if they name the variables in another order.</summary>
    public static string[]? OfRows(Sheet sheet, List<Row> rows, string[] names)
    {
        string[] comments = rows.Count == names.Length && rows.All(row => row.Width == 1 && !row.Cells[0].Contains(' ')) ? [.. rows.Select(row => sheet.Comments.GetValueOrDefault(row.Line, ""))] : [];
        return IsOutOfOrder([.. comments.Select(Labels.Finder(names))]) ? comments : null;
    }

    private static bool IsOutOfOrder(int[] found) => found.Index().Any(label => label.Item >= 0 && label.Item != label.Index);

    // As in "columns: coffee, tea".
    [GeneratedRegex(@"^[^,;:]*:\s+")]
    private static partial Regex Lead();
}
