using System.Globalization;
using System.Text;
using System.Text.RegularExpressions;

namespace Zbo.Files;

/// <summary>Matches a number file's headings, or the labels of its rows, with the variables' names.</summary>
internal static partial class Labels
{
    // The tool runs without ICU, so it cannot normalise text. A code page that has no accented letters writes the plain ones for them.
    private static readonly Encoding NoAccents = CodePagesEncodingProvider.Instance.GetEncoding(1251)!;

    public static bool IsOfNotes(string heading) => Notes().IsMatch(heading.Trim());

    /// <summary>The variable that a label names: exactly, or failing that but for case, accents, spacing and a unit in brackets. -1 if no single one.</summary>
    public static Func<string, int> Finder(string[] names)
    {
        Func<string, string>[] forms = [text => text, Folded, text => Folded(Unit().Replace(text, ""))];
        var lookups = forms.Select(form => (Form: form, Places: names.Index().ToLookup(name => form(name.Item), name => name.Index))).ToList();
        return label => lookups.Where(one => one.Form(label).Length > 0).Select(one => one.Places[one.Form(label)].ToList()).FirstOrDefault(found => found.Count > 0) is [var only] ? only : -1;
    }

    /// <summary>For each variable, its place among the labels. A label that names none is refused, since its numbers could be any variable's.</summary>
    public static int[] Places(string path, Encoding encoding, string[] labels, string[] names)
    {
        int[] found = [.. labels.Select(Finder(names))];
        if (found.Where(index => index >= 0).CountBy(index => index).FirstOrDefault(uses => uses.Value > 1) is { Value: > 1 } repeated)
        {
            throw new InputException($"{path} names '{Summary.Plain(names[repeated.Key], 60)}' more than once.");
        }

        if (labels.Where((_, place) => found[place] < 0).ToList() is [_, ..] strays)
        {
            throw new InputException($"{path} has {Summary.List(strays, stray => $"'{Summary.Plain(stray, 60)}'")}, which {(strays.Count == 1 ? "is" : "are")} none of the names "
                + $"{Summary.List(names, name => Summary.Plain(name, 60))}. The file was read as {encoding.WebName}. Use the names of the problem file, or no heading.");
        }

        int[] places = [.. Enumerable.Range(0, labels.Length)];
        Array.Sort(found, places);
        return places;
    }

    private static string Folded(string text) =>
        string.Concat(text.ToLowerInvariant().Select(WithoutAccent)
            .Where(c => !char.IsWhiteSpace(c) && c is not ('_' or '\'') && char.GetUnicodeCategory(c) != UnicodeCategory.NonSpacingMark));

    private static char WithoutAccent(char c) => !char.IsAscii(c) && NoAccents.GetBytes([c]) is [>= (byte)'a' and <= (byte)'z' and var letter] ? (char)letter : c;

    // An index such as [2] is no unit.
    [GeneratedRegex(@"\s*[(\[](?![0-9, ]+[)\]])[^)\]]*[)\]]\s*$")]
    private static partial Regex Unit();

    [GeneratedRegex("^(notes?|comments?|remarks?|descriptions?|labels?|names?|plans?)$", RegexOptions.IgnoreCase)]
    private static partial Regex Notes();
}
