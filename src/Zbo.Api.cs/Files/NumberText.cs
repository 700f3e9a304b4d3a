using System.Globalization;
using System.Text.RegularExpressions;

namespace Zbo.Files;

/// <summary>Numbers as programs print them, whatever this machine's locale.</summary>
internal static partial class NumberText
{
    public static bool TryParse(ReadOnlySpan<char> text, out double value)
    {
        text = text.Trim();
        if (double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out value))
        {
            return true;
        }

        if (text.Length > 400)
        {
            return false;
        }

        var plain = text.ToString().Replace('\u2212', '-');
        if (Fortran().Match(plain) is { Success: true } real)
        {
            return double.TryParse($"{real.Groups[1]}e{real.Groups[2]}{real.Groups[3]}", NumberStyles.Float, CultureInfo.InvariantCulture, out value);
        }

        if (Infinity().IsMatch(plain))
        {
            value = plain[0] == '-' ? double.NegativeInfinity : double.PositiveInfinity;
            return true;
        }

        value = double.NaN;
        return NotANumber().IsMatch(plain) || (plain.Length > 0 && text.Contains('\u2212') && TryParse(plain, out value));
    }

    public static bool HasDecimalComma(ReadOnlySpan<char> text) => DecimalComma().IsMatch(text.Trim());

    // 1.5D+00, and 1.5+100, where a third digit of the exponent has pushed the letter out.
    [GeneratedRegex(@"^([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[dDqQ]([+-]?[0-9]+)|(?<=\.[0-9]+)([+-][0-9]{3}))$")]
    private static partial Regex Fortran();

    [GeneratedRegex(@"^[+-]?(inf|infinity|∞|1\.#INF0*(e\+0+)?)$", RegexOptions.IgnoreCase | RegexOptions.CultureInvariant)]
    private static partial Regex Infinity();

    [GeneratedRegex(@"^[+-]?([qs]?nan[qs]?(\(\w*\))?|1\.#(IND|QNAN|SNAN)0*(e\+0+)?|NA|null|None)$", RegexOptions.IgnoreCase | RegexOptions.CultureInvariant)]
    private static partial Regex NotANumber();

    [GeneratedRegex(@"^[+\-\u2212]?[0-9]+([. \u00A0\u202F][0-9]{3})*,[0-9]+([eEdD][+-]?[0-9]+)?$")]
    private static partial Regex DecimalComma();
}
