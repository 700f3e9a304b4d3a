/// The public surface of the libraries for F#, against a checked listing. The facade has an analyzer.
module Unit.Surface

open System
open System.IO
open System.Reflection
open Expecto
open Microsoft.FSharp.Reflection

let private assemblies = [
    typeof<Zbo.Core.Key>.Assembly
    typeof<Zbo.Problems.ReadyProblem>.Assembly
    typeof<Zbo.Verification.Case>.Assembly
    typeof<Zbo.Runner>.Assembly
]

let private declared =
    BindingFlags.Public ||| BindingFlags.Instance ||| BindingFlags.Static ||| BindingFlags.DeclaredOnly

let private listing (assembly: Assembly) =
    let generated =
        Text.RegularExpressions.Regex @"^(get_|set_|Equals$|GetHashCode$|CompareTo$|ToString$|Tags?$|Is[A-Z])"
    let short (text: string) =
        Text.RegularExpressions.Regex.Replace(text, @"(System|Microsoft\.FSharp|Zbo)\.(\w+\.)*|`\d", "")
    let isListed (item: MemberInfo) =
        not (generated.IsMatch item.Name) || (item :? MethodInfo && item.Name.StartsWith "Is")
    [
        for owner in assembly.GetExportedTypes() |> Array.filter (fun owner -> owner.Name <> "Tags") do
            for item in owner.GetMembers declared |> Array.filter isListed -> short $"{owner}: {item}"
    ]
    |> List.sortWith (fun a b -> String.CompareOrdinal(a, b))

let private fileOf (assembly: Assembly) =
    $"{assembly.GetName().Name}.surface.txt"

/// Rewrites the listings in a folder, after a deliberate change.
let write (folder: string) =
    for assembly in assemblies do
        File.WriteAllLines(Path.Combine(folder, fileOf assembly), listing assembly)

/// The public types, functions, fields and cases that have no doc comment. Overloads count as one.
let private undocumented (assembly: Assembly) =
    let documented =
        Xml.Linq.XDocument.Load(Path.ChangeExtension(assembly.Location, ".xml")).Descendants("member")
        |> Seq.filter (fun entry -> entry.Value.Trim() <> "")
        |> Seq.map (fun entry ->
            Text.RegularExpressions.Regex.Replace(entry.Attribute("name").Value, @"^.:|(``|\().*", ""))
        |> Set.ofSeq
    let isGenerated (item: MemberInfo) =
        item.IsDefined(typeof<Runtime.CompilerServices.CompilerGeneratedAttribute>, false)
        && not (item :? PropertyInfo && FSharpType.IsRecord item.DeclaringType)
    [
        for owner in assembly.GetExportedTypes() |> Array.filter (fun owner -> not owner.IsNested) do
            owner.FullName
            if FSharpType.IsUnion owner then
                for case in FSharpType.GetUnionCases owner do
                    $"{owner.FullName}.{case.Name}"
            else
                for item in owner.GetMembers declared do
                    match item with
                    | :? MethodInfo as method when method.IsSpecialName || method.IsVirtual -> ()
                    | :? MethodInfo
                    | :? PropertyInfo when not (isGenerated item) -> $"{owner.FullName}.{item.Name}"
                    | _ -> ()
    ]
    |> List.filter (documented.Contains >> not)

let tests =
    testList "surface" [
        test "every public name has a doc comment" {
            Expect.equal (assemblies |> List.collect undocumented |> String.concat ", ") "" "the names without one"
        }
        for assembly in assemblies do
            test $"the public surface is as listed in {fileOf assembly}" {
                let listed, actual = File.ReadAllLines(sample (fileOf assembly)), listing assembly
                Expect.sequenceEqual actual listed "if that is meant, run `dotnet fsi build.fsx surface`"
            }
    ]
