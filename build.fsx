// Usage: dotnet fsi build.fsx TARGET [ARGUMENTS]. With no target it lists them.

open System
open System.Diagnostics
open System.IO
open System.Text.RegularExpressions

exception StepFailed of exitCode: int

let root: string = __SOURCE_DIRECTORY__

let startInfo (folder: string) (program: string) (arguments: string list) : ProcessStartInfo =
    ProcessStartInfo(program, arguments, WorkingDirectory = folder)

let runIn (folder: string) (program: string) (arguments: string list) : unit =
    use child = Process.Start(startInfo folder program arguments)
    child.WaitForExit()
    if child.ExitCode <> 0 then
        raise (StepFailed child.ExitCode)

let dotnet (arguments: string list) : unit = runIn root "dotnet" arguments

let startCaptured (folder: string) (arguments: string list) : Process =
    let info = startInfo folder "dotnet" arguments
    info.RedirectStandardOutput <- true
    Process.Start info

/// The exit code and the lines of standard output, which are shown too if asked.
let finish (isShown: bool) (child: Process) : int * string list =
    let next () =
        child.StandardOutput.ReadLine() |> Option.ofObj |> Option.map (fun line -> line, ())
    let lines =
        Seq.unfold next ()
        |> Seq.map (fun line ->
            (if isShown then
                 printfn $"{line}")
            line)
        |> List.ofSeq
    child.WaitForExit()
    child.ExitCode, lines

let capture (folder: string) (arguments: string list) : int * string list =
    use child = startCaptured folder arguments
    finish false child

/// Runs dotnet in a folder, and shows its output only if it fails.
let quietly (folder: string) (arguments: string list) : unit =
    match capture folder arguments with
    | 0, _ -> ()
    | code, lines ->
        lines |> List.filter (fun line -> not (line.StartsWith "=====")) |> List.iter (printfn "%s")
        raise (StepFailed code)

/// The machine's own package feed, so that no address is committed and company mirrors work.
let feed: string =
    match Environment.GetEnvironmentVariable "NUGET_SOURCE" with
    | null
    | "" ->
        snd (capture root [ "nuget"; "list"; "source"; "--format"; "short" ])
        |> List.tryPick (fun line -> if line.StartsWith 'E' then Some(line.Split(' ', 2)[1]) else None)
        |> Option.defaultWith (fun () -> failwith "No NuGet source is enabled. Add one, or set NUGET_SOURCE.")
    | given -> given

Environment.SetEnvironmentVariable("NUGET_SOURCE", feed)

let paket (arguments: string list) : unit =
    try
        // MSBuild calls this from each project's folder, with paths that are relative to it.
        let caller = Environment.CurrentDirectory
        runIn (if caller.StartsWith root then caller else root) "dotnet" ("paket" :: arguments)
    finally
        // Paket writes the feed's address into the lock.
        let lockFile = Path.Combine(root, "paket.lock")
        let text = File.ReadAllText lockFile
        let neutral = Regex.Replace(text, "remote: [^\r\n]*", "remote: %NUGET_SOURCE%")
        if neutral <> text then
            File.WriteAllText(lockFile, neutral)

let restore: Lazy<unit> =
    lazy
        (match capture root [ "tool"; "restore" ] with
         | 0, _ -> paket [ "restore"; "--silent" ]
         | code, _ -> raise (StepFailed code))

/// Paket does not see the framework in Directory.Build.props, and without it would restore each project by itself.
let restoreProjects () : unit =
    restore.Force()
    paket [ "restore"; "--silent"; "--target-framework"; "net10.0" ]

let build (project: string) : unit =
    restore.Force()
    dotnet [ "build"; project; "-c"; "Release"; "-v"; "quiet"; "--nologo" ]

/// The arguments by which dotnet runs a project that has been built.
let program (project: string) (arguments: string list) : string list =
    let name = Path.GetFileNameWithoutExtension project
    Path.Combine(Path.GetDirectoryName project, "bin", "Release", "net10.0", name + ".dll") :: arguments

let run (project: string) (arguments: string list) : unit =
    build project
    dotnet (program project arguments)

let solution: string = "Zbo.slnx"
let packages: string = "Packages.slnf"
let tool: string = "src/Zbo.Cli/Zbo.Cli.csproj"
let bench: string = "bench/Zbo.Bench/Zbo.Bench.csproj"
let unitTests: string = "tests/Unit/Unit.fsproj"
let properties: string = "tests/Properties/Properties.fsproj"

let fsharpLibraries: string list = [
    "src/Zbo.Core.fs/Zbo.Core.fsproj"
    "src/Zbo.Problems/Zbo.Problems.fsproj"
    "src/Zbo.Verification/Zbo.Verification.fsproj"
]

let test (arguments: string list) : unit =
    let counts (child: Process) =
        let code, lines = finish true child
        match lines |> List.map (Regex(@"\w+: (\d+) passed, (\d+) failed").Match) |> List.tryFindBack _.Success with
        | Some found -> int found.Groups[1].Value, max (int found.Groups[2].Value) (sign (abs code))
        | None -> 0, 1
    // The unit tests often wait for child processes, and the properties use that time.
    use unitRun = startCaptured root (program unitTests arguments)
    use propertiesRun = startCaptured root (program properties arguments)
    propertiesRun.PriorityClass <- ProcessPriorityClass.BelowNormal
    let results = List.map counts [ unitRun; propertiesRun ]
    printfn $"{List.sumBy fst results} passed, {List.sumBy snd results} failed"
    if List.sumBy snd results > 0 then
        raise (StepFailed 1)

/// Runs dotnet in a folder with its output hidden, and says whether it succeeded.
let succeedsIn (folder: string) (arguments: string list) : bool = fst (capture folder arguments) = 0

/// Plants each bug of tests/Mutants in a copy. A patch names the tests to try first, and all run if those pass.
let mutants (names: string list) : unit =
    let copy = Directory.CreateTempSubdirectory("zbo-mutants").FullName
    let git (arguments: string list) = runIn copy "git" arguments
    let compiles (project: string) =
        succeedsIn copy [ "build"; project; "-c"; "Release" ]
    let first (patch: string) =
        let named = Regex.Match(File.ReadAllText patch, "First: (unit|claims)(.*)")
        program (if named.Groups[1].Value = "unit" then unitTests else properties) [ "--filter"; named.Value[7..] ]
    let plant (patch: string) =
        git [ "apply"; patch ]
        let core = "src/Zbo.Core.fs/Zbo.Core.fsproj"
        if not (compiles core) then
            "DOES NOT COMPILE"
        else
            for project in [ unitTests; properties ] do
                let library = Path.Combine(copy, (program core []).Head)
                File.Copy(
                    library,
                    Path.Combine(copy, Path.GetDirectoryName (program project []).Head, "Zbo.Core.dll"),
                    true
                )
            if succeedsIn copy (first patch) && succeedsIn copy [ "fsi"; "build.fsx"; "test" ] then
                "SURVIVES"
            else
                "caught"
    let judge (patch: string) =
        let verdict =
            try
                plant patch
            with StepFailed _ ->
                "NO LONGER APPLIES"
        git [ "checkout"; "--quiet"; "." ]
        printfn $"{Path.GetFileNameWithoutExtension patch}: {verdict}"
        verdict
    let patches =
        Directory.GetFiles(Path.Combine(root, "tests", "Mutants"), "*.patch")
        |> Array.filter (fun patch -> names.IsEmpty || List.contains (Path.GetFileNameWithoutExtension patch) names)
        |> Array.sort
    try
        git [ "clone"; "--quiet"; root; "." ]
        let isSound =
            succeedsIn copy [ "tool"; "restore" ]
            && List.forall compiles [ unitTests; properties ]
            && patches |> Array.map first |> Array.distinct |> Array.forall (succeedsIn copy)
        if not isSound then
            eprintfn "The last commit does not build or pass its tests without a patch."
            raise (StepFailed 1)
        let caught = patches |> Array.map judge |> Array.filter ((=) "caught")
        printfn $"{caught.Length} of {patches.Length} caught"
        if caught.Length < patches.Length || patches.Length = 0 then
            raise (StepFailed 1)
    finally
        Directory.Delete(copy, true)

let sources: string list = [ "build.fsx"; "src"; "tests"; "examples"; "notebooks" ]

let format () : unit =
    restore.Force()
    dotnet ("fantomas" :: sources)
    dotnet [ "format"; solution; "--verbosity"; "quiet" ]

/// Builds some projects first, unless the arguments say that they are built.
let afterBuild (projects: string list) (action: string list -> unit) (arguments: string list) : unit =
    if not (List.contains "--no-build" arguments) then
        List.iter build projects
    action arguments

let lint () : unit =
    dotnet ("fantomas" :: "--check" :: sources)
    dotnet [ "format"; solution; "--verify-no-changes"; "--no-restore"; "--verbosity"; "quiet" ]
    dotnet [ "format"; "whitespace"; "tests/Users"; "--folder"; "--verify-no-changes" ]
    // The F# checker keeps three projects, so with four it would check the core again for each file of the tests.
    Environment.SetEnvironmentVariable("FCS_ProjectCacheSizeDefault", "10")
    let scripts = [
        for folder in [ "examples"; "notebooks"; "tests/Users" ] do
            yield! Directory.GetFiles(Path.Combine(root, folder), "*.fs*")
    ]
    for target in fsharpLibraries @ [ unitTests; properties; "build.fsx" ] @ scripts do
        quietly root [ "fsharplint"; "lint"; "--lint-config"; "fsharplint.json"; target ]

let examples () : unit =
    for name in [ "Cleaning"; "Damper"; "Digits"; "Pricing"; "Routes"; "Smoothing"; "Tolls" ] do
        dotnet (program $"examples/{name}/{name}.csproj" [])
    dotnet [ "fsi"; "examples/ridge.fsx" ]
    dotnet (program tool [ "solve"; "examples/python/problem.toml" ])

/// Runs the notebooks, and writes their .ipynb twins, or with `isCheck` fails if those are out of date.
let notebooks (isCheck: bool) : unit =
    let output = Directory.CreateDirectory(Path.Combine(root, "artifacts", "notebooks")).FullName
    for notebook in Directory.GetFiles(Path.Combine(root, "notebooks"), "*.fsx") do
        let twin = Path.ChangeExtension(notebook, ".ipynb")
        let fresh = if isCheck then Path.Combine(output, Path.GetFileName twin) else twin
        runIn output "dotnet" [ "fsi"; notebook ]
        dotnet [ "fsdocs"; "convert"; notebook; "--output"; fresh ]
        if File.ReadAllText fresh <> File.ReadAllText twin then
            eprintfn $"{twin} is out of date: run dotnet fsi build.fsx docs"
            raise (StepFailed 1)

/// Writes the manual and both references to artifacts/site. A broken link fails it, and so does a public name with no doc comment.
let site () : unit =
    dotnet (program unitTests [ "--filter"; "unit.surface.every public name" ])
    for folder in [ "reference"; "site" ] do
        Directory.CreateDirectory(Path.Combine(root, "artifacts", folder)).Delete true
    let options =
        "--input docs/site/fsharp --output artifacts/reference/fsharp --nodefaultcontent --strict --mdcomments"
    let settings = "--properties Configuration=Release --parameters root ../ --projects"
    quietly root ([ "fsdocs"; "build"; yield! options.Split ' '; yield! settings.Split ' ' ] @ fsharpLibraries)
    // docfx is large, so it has a manifest of its own, which a plain build does not restore.
    quietly (Path.Combine(root, "docs", "site")) [ "tool"; "restore" ]
    quietly (Path.Combine(root, "docs", "site")) [ "docfx"; "../../docfx.json"; "--warningsAsErrors" ]
    File.Copy(Path.Combine(root, "artifacts/site/README.html"), Path.Combine(root, "artifacts/site/index.html"))
    printfn "The manual is in artifacts/site/index.html."

let pack () : unit =
    dotnet [
        "pack"
        packages
        "--no-build"
        "-c"
        "Release"
        "-v"
        "quiet"
        "--nologo"
        "-o"
        "artifacts/packages"
    ]
    printfn "The packages are in artifacts/packages."

/// Runs the manual's snippets on fresh packages, and writes what they print into the pages.
let snippets () : unit =
    Environment.SetEnvironmentVariable("PackageVersion", $"0.0.1-trial{DateTimeOffset.UtcNow.ToUnixTimeSeconds()}")
    try
        pack ()
        runIn root "bash" [ ".ci/packages"; "--update" ]
    finally
        Directory.GetFiles(Path.Combine(root, "artifacts", "packages"), "*-trial*")
        |> Array.iter File.Delete

let targets: (string * string * (string list -> unit)) list = [
    "demo", "tune 30 penalties on the breast cancer data", (fun arguments -> run tool ("demo" :: arguments))
    "test",
    "run the unit tests and the quick properties",
    afterBuild [ unitTests; properties ] (List.filter ((<>) "--no-build") >> test)
    "verify",
    "check the paper's claims on many cases: [--seed S]",
    (fun arguments -> run properties ("verify" :: arguments))
    "mutants", "check that the tests catch each planted bug, in the last commit: [NAME...]", mutants
    "experiments", "rerun the paper's figures: [--quick]", (fun arguments -> run bench ("experiments" :: arguments))
    "bench",
    "rewrite a table: timings, evaluations, global, large, coverage, scale, constraints, solver, calls, tool, cluster",
    run bench
    "scoreboard",
    "score Auto against the stored baseline: [SUITE...], or --save to store a new one",
    (fun arguments -> run bench ("scoreboard" :: arguments))
    "build", "compile everything, with warnings as errors", (fun _ -> build solution)
    "lint", "check format and style", afterBuild [ solution ] (ignore >> lint)
    "format", "format all code", (fun _ -> format ())
    "examples", "run the examples", afterBuild [ solution ] (ignore >> examples)
    "docs",
    "run the notebooks, write their .ipynb files, and build the manual's site",
    afterBuild [ solution ] (List.contains "--check" >> notebooks >> site)
    "snippets", "write what the manual's snippets print into its pages", afterBuild [ packages ] (ignore >> snippets)
    "surface",
    "rewrite the listings of the F# libraries' public surface",
    (fun _ -> run unitTests [ "--write-surface"; "tests/Unit/samples" ])
    "restore", "restore the tools and the packages", (fun _ -> restoreProjects ())
    "pack", "write the packages to artifacts/packages", afterBuild [ packages ] (ignore >> pack)
    "paket", "run Paket with this machine's feed", paket
]

let arguments: string list = List.tail (List.ofArray fsi.CommandLineArgs)

match targets |> List.tryFind (fun (name, _, _) -> Some name = List.tryHead arguments) with
| Some(_, _, action) ->
    try
        action arguments.Tail
    with StepFailed code ->
        exit code
| None ->
    eprintfn "Usage: dotnet fsi build.fsx TARGET"
    targets |> List.iter (fun (name, purpose, _) -> eprintfn $"  {name, -12} {purpose}")
    exit 2
