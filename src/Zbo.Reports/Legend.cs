using OxyPlot;

namespace Zbo.Reports;

/// <summary>
/// The names of a plot's lines, in columns below it. OxyPlot's own legend is laid out for one font, and a browser's wider
/// one overlaps and is clipped.
/// </summary>
internal sealed class Legend
{
    private const double FontSize = 11, RowHeight = 17, Inset = 20, Sample = 30;

    private readonly (string Name, OxyColor Colour, LineStyle Style)[] entries;
    private readonly int columns;
    private readonly double columnWidth;

    public Legend(IEnumerable<(string Name, OxyColor Colour, LineStyle Style)> lines, double width)
    {
        var room = width - (2 * Inset);
        entries = [.. lines.Where(line => line.Name.Length > 0).Select(line => line with { Name = Shorten(line.Name, room - Sample) })];
        columns = Math.Max(1, (int)(room / (Sample + Inset + entries.Select(entry => TextWidth(entry.Name, FontSize)).DefaultIfEmpty().Max())));
        columnWidth = room / columns;
    }

    public double Height => RowHeight * ((entries.Length + columns - 1) / columns);

    /// <summary>A width that common sans-serif fonts stay within.</summary>
    public static double TextWidth(string text, double fontSize) =>
        fontSize * text.Sum(c => c is 'W' or 'M' or 'w' or 'm' or '@' or '%' or > '\u1100' ? 1.05 : char.IsUpper(c) ? 0.8 : 0.64);

    public void Draw(IRenderContext canvas, double top, string font)
    {
        foreach (var (index, (name, colour, style)) in entries.Index())
        {
            var (x, y) = (Inset + (index % columns * columnWidth), top + (((index / columns) + 0.5) * RowHeight));
            if (style == LineStyle.None)
            {
                canvas.DrawMarker(new(x + (Sample / 2), y), MarkerType.Cross, null, 3.5, colour, colour, 1, EdgeRenderingMode.Automatic);
            }
            else
            {
                canvas.DrawLine([new(x, y), new(x + Sample - 6, y)], colour, 2, EdgeRenderingMode.Automatic, style.GetDashArray());
            }

            canvas.DrawText(new(x + Sample, y), name, OxyColors.Black, font, FontSize, verticalAlignment: VerticalAlignment.Middle);
        }
    }

    // Long names often differ only at their ends, so the middle goes.
    private static string Shorten(string name, double room)
    {
        var (letters, shown) = (name.EnumerateRunes().ToArray(), name);
        for (var kept = Math.Min(100, letters.Length / 2); TextWidth(shown, FontSize) > room; kept--)
        {
            shown = $"{string.Concat(letters[..kept])}…{string.Concat(letters[^kept..])}";
        }

        return shown;
    }
}
