namespace Zbo.Core

open System

/// The variables of both levels. Where all of a level's are real and on linear scales they are left out, since there may
/// be millions.
type internal Variables = { Leaders: Variable[]; Followers: Variable[] }

/// Saying what kind each variable is, and making the scheme that keeps to that.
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
        if some.Length > 0 then some else Variable.reals start box

    /// All of the leader's variables, for a run of a problem.
    let leaders (problem: Problem) (variables: Variables) : Variable[] =
        filled variables.Leaders problem.StartX (Region.box problem.XRegion)
        |> Array.map2 (fun at (one: Variable) -> { one with Origin = at }) problem.StartX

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
        refuse
            (layout.HasLowerCost && not (Array.forall _.Takes.IsReal variables.Followers))
            "Zbo cannot minimise the follower's cost over integers or listed values. Give the follower's solver alone."
        if hasIntegers variables then
            let size = problem.StartX.Length + (if layout.HasLowerCost then problem.StartY.Length else 0)
            refuse
                (not (problem.XRegion.IsEverywhere || (Region.box problem.XRegion).IsSome))
                "Integers take bounds, and no other set. State that set as constraints of the leader."
            refuse
                (size > Layout.MostVariables)
                $"A problem with integers may have {Layout.MostVariables} variables, and this has {size}. A solver alone leaves those of y uncounted."

    /// The leader's variables as log scales take them. All but the real ones keep their own values.
    let private onScales (problem: Problem) (variables: Variables) : Variable[] =
        leaders problem variables
        |> Array.map (fun one -> if one.Takes.IsReal then one else { one with Takes = Real; IsLogarithmic = false })

    /// The scheme that `create` makes, on the log scales and with one cost if the layout has one. A solver's y is data.
    let scaled
        (create: Problem -> Scheme<obj>)
        (layout: Layout)
        (problem: Problem)
        (variables: Variables)
        : Scheme<obj> =
        Problem.check problem
        check layout problem variables
        let ofY = if layout.HasLowerCost then variables.Followers else [||]
        let own =
            if
                Array.append variables.Leaders ofY
                |> Array.exists (fun one -> one.IsLogarithmic && one.Takes.IsReal)
            then
                let started = Array.map2 (fun at (one: Variable) -> { one with Origin = at }) problem.StartY
                Logarithms.scheme
                    (onScales problem variables, started (filled ofY problem.StartY problem.YBox))
                    create
                    problem
            else
                create problem
        if layout.IsWorstCase then OneCost.scheme own else own

    /// The budget of a run that was given none. One that searches a whole box gets the global search's.
    let defaultBudget (isGlobal: bool) (layout: Layout) (problem: Problem) : int64 =
        let context = Context.create (Goal.Minimum, None) layout problem (Key.ofSeed 0)
        if isGlobal || (layout.IsWorstCase && ZeroSum.fits context) then
            Global.defaultBudget problem
        else
            Problem.defaultBudget problem

    /// Auto or the global search, for variables of any kind, with what is known of ψ from before.
    let auto
        (settings: AutoSettings)
        (isGlobal: bool)
        (layout: Layout)
        (problem: Problem, earlier: Recalled list)
        (key: Key)
        (variables: Variables)
        : Scheme<obj> =
        let scales = lazy (onScales problem variables)
        let recalled =
            [ for one in earlier -> { one with Where = Logarithms.inward scales.Value one.Where } ]
            |> List.filter (_.Where >> Vec.isFinite)
        let informed (context: Context) =
            match recalled |> List.choose (_.Read >> Array.tryHead) with
            | [] -> { context with Earlier = recalled }
            | values -> { context with Earlier = recalled; Fallen = values.Head - List.min values }
        let searching (isGlobal: bool) (role: Role) (given: Problem) (key: Key) =
            let isWanted = isGlobal || layout.IsWorstCase
            let isAnswering = settings.Goal.IsResponse
            // The follower's best answer in its whole box is what a search finds with x held.
            let isHeld = isAnswering && isWanted && ZeroSum.fits (Auto.context settings layout given key)
            let aim, own = if isHeld then Auto.defaults, Problem.held given else settings, given
            if isGlobal && (isHeld || not isAnswering) then
                Global.scheme aim layout own key
            else
                // A worst case is restated in other variables.
                Exchange.orAuto {
                    (if layout.IsWorstCase then id else informed) (Auto.context aim layout own key) with
                        Role = role
                }
        let onLattice (own: Problem) =
            // The real variables are on their log scales already.
            let lattice =
                leaders problem variables
                |> Array.map (fun one -> if one.Takes.IsReal then Logarithms.linear one else one)
            refuse settings.Goal.IsHypergradient "ψ has no gradient along an integer, a listed value or a choice."
            if settings.Goal.IsResponse then
                searching isGlobal Whole (Lattice.held lattice (own.StartX, own.StartY) own) key
            else
                informed (Auto.context settings layout own key)
                |> Integers.scheme (lattice, isGlobal) (searching (isGlobal && layout.HasLowerCost))
        scaled
            (if hasIntegers variables then onLattice else (fun own -> searching isGlobal Whole own key))
            layout
            problem
            variables
