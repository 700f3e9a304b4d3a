namespace Zbo.Core

open System

/// The variables of both levels. Where all of a level's are real and on linear scales they are left out, since there may
/// be millions.
type internal Variables = { Leaders: Variable[]; Followers: Variable[] }

/// Saying what kind each variable is.
[<RequireQualifiedAccess>]
module internal Variables =
    let plain: Variables = { Leaders = [||]; Followers = [||] }

    let private refuse (isWrong: bool) (message: string) : unit =
        if isWrong then
            raise (ArgumentException message)

    /// A level's variables from the caller's flags, of which an empty array means none, and from any declaration.
    let private stated
        (name: string)
        (start: float[], box: Box option)
        (declared: Variable[], integers: bool[], logarithmic: bool[])
        : Variable[] =
        for what, count in
            [ "logarithmic", logarithmic.Length; "integer", integers.Length; "declared", declared.Length ] do
            refuse
                (count > 0 && count <> start.Length)
                $"The list of which entries of {name} are {what} has {count} entries, but {name} has {start.Length}."
        let one (i: int) (real: Variable) =
            let isInteger, isLogarithmic =
                Array.tryItem i integers = Some true, Array.tryItem i logarithmic = Some true
            let own = defaultArg (Array.tryItem i declared) real
            let placed = {
                own with
                    Origin = real.Origin
                    Least = real.Least
                    Most = real.Most
                    IsLogarithmic = isLogarithmic
            }
            let kept =
                match own.Takes with
                | Listed values ->
                    let left = values |> Array.filter (fun value -> real.Least <= value && value <= real.Most)
                    let listed = Variable.listed own.Name (if left.Length = 0 then values else left)
                    { placed with Takes = listed.Takes; Least = listed.Least; Most = listed.Most }
                | Choices _ -> {
                    placed with
                        Least = max own.Least (ceil real.Least)
                        Most = min own.Most (floor real.Most)
                  }
                | _ -> if isInteger then Variable.asInteger placed else { placed with Takes = Real }
            refuse (isLogarithmic && not (kept.Least > 0.0)) $"{name}[{i}] is logarithmic, so it needs a min above 0."
            refuse
                (isInteger && not (Digits.isWhole real.Origin))
                $"{name}[{i}] is integer, so it needs a whole number below 1e15 as its start."
            refuse
                (Variable.nearest kept real.Origin <> real.Origin)
                $"'{own.Name}' is {Digits.show 15 0.0 real.Origin}, which is not one of its values."
            { kept with Rest = Variable.nearest kept kept.Rest }
        if declared.Length > 0 || Array.contains true integers || Array.contains true logarithmic then
            Array.mapi one (Variable.reals start box)
        else
            [||]

    /// Each level's declared variables, and which of its entries are integers and on a log scale. Throws an
    /// ArgumentException that names the first variable which cannot be of its kind.
    let create (problem: Problem) (ofX: Variable[] * bool[] * bool[]) (ofY: Variable[] * bool[] * bool[]) : Variables = {
        Leaders = stated "x" (problem.StartX, Region.box problem.XRegion) ofX
        Followers = stated "y" (problem.StartY, problem.YBox) ofY
    }

    /// Whether any of the leader's variables is an integer, a listed value or a choice.
    let hasIntegers (variables: Variables) : bool =
        not (Array.forall _.Takes.IsReal variables.Leaders)

    let private filled (some: Variable[]) (start: float[]) (box: Box option) : Variable[] =
        if some.Length > 0 then
            Array.map2 (fun at (one: Variable) -> { one with Origin = at }) start some
        else
            Variable.reals start box

    /// All of the leader's variables, for a run of a problem.
    let leaders (problem: Problem) (variables: Variables) : Variable[] =
        filled variables.Leaders problem.StartX (Region.box problem.XRegion)

    /// The same for the follower.
    let followers (problem: Problem) (variables: Variables) : Variable[] =
        filled variables.Followers problem.StartY problem.YBox

    /// Whether the follower's cost is minimised by a search of its own at each x, since it has integers or a rule for ties.
    let isNested (layout: Layout) (variables: Variables) : bool =
        layout.HasLowerCost
        && (layout.TieRule.IsPessimistic || not (Array.forall _.Takes.IsReal variables.Followers))

    /// The problem with known constraints on x, which `named` reads. A variable that does not exist is at its declared start.
    let constrained (named: Variable[], limits: KnownLimit list) (problem: Problem) (variables: Variables) : Problem =
        let start = (if hasIntegers variables then Variable.canonical variables.Leaders else id) problem.StartX
        if limits.IsEmpty then
            { problem with StartX = start }
        else
            refuse
                (not (problem.XRegion.IsEverywhere || problem.XRegion.IsWithin)
                 || start.Length > Layout.MostVariables)
                $"Known constraints on x take {Layout.MostVariables} variables at most, with bounds and no other set."
            let cut = {
                problem with
                    StartX = start
                    XRegion = Declared.region named limits (Scales.hull start.Length problem.XRegion, start)
            }
            Problem.check cut
            cut

    /// An x near this one that may be asked for, or failing that the start.
    let nearest (problem: Problem) (variables: Variables) (x: float[]) : float[] =
        defaultArg (Admissible.nearest variables.Leaders problem.XRegion x) problem.StartX

    /// Throws an ArgumentException if the problem cannot have integers.
    let check (layout: Layout) (problem: Problem) (variables: Variables) : unit =
        let size = problem.StartX.Length + (if layout.HasLowerCost then problem.StartY.Length else 0)
        if isNested layout variables then
            refuse
                (size > Layout.MostVariables || problem.XRegion.IsProjection)
                $"A follower with integers or pessimistic ties takes {Layout.MostVariables} variables at both levels together, and no projection."
            refuse
                (layout.IsWorstCase && layout.OfUpper.Total > 0)
                "A worst case over integers takes no constraints of the leader's. State those that depend on x alone as known constraints on x."
        if hasIntegers variables then
            refuse
                (not (problem.XRegion.IsEverywhere || (Region.box problem.XRegion).IsSome))
                "Integers take bounds, and no other set. State that set as constraints of the leader."
            refuse
                (size > Layout.MostVariables)
                $"A problem with integers may have {Layout.MostVariables} variables, and this has {size}. A solver alone leaves those of y uncounted."
