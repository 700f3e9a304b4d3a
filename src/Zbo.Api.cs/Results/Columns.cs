namespace Zbo;

/// <summary>Tables in plain text.</summary>
internal static class Columns
{
    /// <summary>The rows, with each cell padded to the width of its column.</summary>
    public static string Aligned(IReadOnlyList<string[]> rows)
    {
        int[] widths = [.. rows[0].Select((_, column) => rows.Max(row => row[column].Length))];
        return string.Join(Environment.NewLine, rows.Select(row => string.Join("  ", row.Zip(widths, (cell, width) => cell.PadRight(width))).TrimEnd()));
    }
}
