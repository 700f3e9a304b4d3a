/// The public surface of the libraries for F#, against a checked listing. The facade has an analyzer.
module Unit.Surface

open System
open System.IO
open System.Reflection
open Expecto

let private assemblies = [
    typeof<Zbo.Core.Key>.Assembly
    typeof<Zbo.Problems.ReadyProblem>.Assembly
    typeof<Zbo.Verification.Case>.Assembly
    typeof<Zbo.Runner>.Assembly
]

let private listing (assembly: Assembly) =
    let generated =
        Text.RegularExpressions.Regex @"^(get_|set_|Equals$|GetHashCode$|CompareTo$|ToString$|Tags?$|Is[A-Z])"
    let flags =
        BindingFlags.Public ||| BindingFlags.Instance ||| BindingFlags.Static ||| BindingFlags.DeclaredOnly
    let short (text: string) =
        Text.RegularExpressions.Regex.Replace(text, @"(System|Microsoft\.FSharp|Zbo)\.(\w+\.)*|`\d", "")
    let isListed (item: MemberInfo) =
        not (generated.IsMatch item.Name) || (item :? MethodInfo && item.Name.StartsWith "Is")
    [
        for owner in assembly.GetExportedTypes() |> Array.filter (fun owner -> owner.Name <> "Tags") do
            for item in owner.GetMembers flags |> Array.filter isListed -> short $"{owner}: {item}"
    ]
    |> List.sortWith (fun a b -> String.CompareOrdinal(a, b))

let private fileOf (assembly: Assembly) =
    $"{assembly.GetName().Name}.surface.txt"

/// Rewrites the listings in a folder, after a deliberate change.
let write (folder: string) =
    for assembly in assemblies do
        File.WriteAllLines(Path.Combine(folder, fileOf assembly), listing assembly)

let tests =
    testList "surface" [
        for assembly in assemblies ->
            test $"the public surface is as listed in {fileOf assembly}" {
                let listed, actual = File.ReadAllLines(sample (fileOf assembly)), listing assembly
                Expect.sequenceEqual actual listed "if that is meant, run `dotnet fsi build.fsx surface`"
            }
    ]
